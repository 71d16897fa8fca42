"""Several hosts on one machine: network namespaces on a bridge of their own, with no link to anywhere else."""

import os
import shutil
import subprocess
import uuid
from contextlib import ExitStack

# Fast DDS would take a short cut through shared memory between processes that seem to be on one machine.
_BECOME_A_MACHINE = """
mount -t tmpfs tmpfs /dev/shm
for file in /etc/machine-id /var/lib/dbus/machine-id; do
    if [ -e $file ]; then echo $0 > /dev/shm/id && mount --bind /dev/shm/id $file; fi
done
exec "$@"
"""


class NoHostsError(Exception):
    """This machine cannot make them; the message says why."""


class Hosts:
    """A context manager. `command` wraps a command so that it runs on a host, and `lose` spoils that host's link."""

    def __init__(self, names):
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        self._prefix = f"sensor_scheduler_{uuid.uuid4().hex[:8]}"
        self._made = ExitStack()

    def __enter__(self):
        if missing := [tool for tool in ("ip", "nft") if not shutil.which(tool)]:
            raise NoHostsError(f"needs {' and '.join(missing)}, from iproute2 and nftables")
        if os.geteuid():
            raise NoHostsError("needs root, to make network namespaces")
        with ExitStack() as made:
            try:
                self._build(made)
            except subprocess.CalledProcessError as error:
                raise NoHostsError(f"needs the privilege to make network namespaces: {error.stderr.strip()}") from None
            self._made = made.pop_all()
        return self

    def __exit__(self, *_):
        self._made.close()

    def command(self, host, command):
        """Discovery stays LOCALHOST, with the other hosts as static peers."""
        peers = ";".join(address for name, address in self.addresses.items() if name != host)
        shell = ["sh", "-ec", _BECOME_A_MACHINE, uuid.uuid4().hex, "env", f"ROS_STATIC_PEERS={peers}"]
        return ["ip", "netns", "exec", self._namespace(host), *shell, *map(str, command)]

    def lose(self, host, percent):
        """Drop that share of the packets on a host's way in and of those on its way out. 100 is a partition."""
        # Dropped in the switch, as on the air: a host's own firewall would tell the sender.
        share = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = "".join(f'{side} "{host}" {share} drop\n' for side in ("iifname", "oifname")) if percent else ""
        table = f"table bridge {host}"
        chain = f"chain air {{\ntype filter hook forward priority 0\n{rules}}}"
        script = f"add {table}\ndelete {table}\n{table} {{\n{chain}\n}}\n"
        _run("ip", "netns", "exec", self._namespace("switch"), "nft", "-f", "-", input=script)

    def _namespace(self, name):
        return f"{self._prefix}_{name}"

    def _build(self, made):
        for name in ("switch", *self.addresses):
            _run("ip", "netns", "add", self._namespace(name))
            made.callback(_run, "ip", "netns", "delete", self._namespace(name))
        switch = ["link add bridge0 up type bridge"]
        for name in self.addresses:
            switch.append(f"link add {name} up master bridge0 type veth peer eth0 netns {self._namespace(name)}")
        _run("ip", "-n", self._namespace("switch"), "-batch", "-", input="\n".join(switch))
        for name, address in self.addresses.items():
            host = f"address add {address}/24 dev eth0\nlink set eth0 up\nlink set lo up"
            _run("ip", "-n", self._namespace(name), "-batch", "-", input=host)
        self.lose(name, 0)
        _run(*self.command(name, ["true"]))


def _run(*command, input=None):
    subprocess.run(command, input=input, check=True, capture_output=True, text=True)
