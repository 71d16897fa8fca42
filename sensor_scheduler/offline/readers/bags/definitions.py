"""Find what a message type consists of: in the bag, in .msg files, or among the stock types."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bags.salvage import Channel
from sensor_scheduler.text import decode, western_text

_SPARE_BYTES = 16
_IDL_PART = "=" * 80 + "\nIDL: "


class Definitions:
    """Makes a decoder for each channel that is read, so that an odd type on another topic does no harm."""

    def __init__(self, paths: Iterable[str | Path] = ()) -> None:
        self._files: list[Path] = []
        for path in map(Path, paths):
            if not path.exists():
                raise InputError(f"--msg {path} cannot be read: No such file or directory")
            self._files += sorted(path.rglob("*.msg")) if path.is_dir() else [path]

    def decoder(self, channel: Channel) -> Callable[[bytes], Any]:
        """Return a function from a message's bytes to the message."""
        from rosbags.typesys import Stores, get_typestore

        if channel.encoding not in ("cdr", "ros1"):
            raise InputError(f"{channel.topic} is encoded as {channel.encoding!r}, and only ROS messages can be read")
        own, types, needed = _embedded(channel), {}, [channel.type]
        while needed:
            if (name := needed.pop()) not in types:
                types[name] = own.get(name) or self._look_up(name, channel)
                needed += _parts(types[name])
        store = get_typestore(Stores.EMPTY)
        try:
            store.register(types)
        except Exception as error:  # rosbags turns a definition into Python, which may not compile
            raise InputError(f"the definition of {channel.type} cannot be used: {error}") from None
        if channel.encoding == "ros1":
            return lambda data: store.deserialize_ros1(data, channel.type)
        return lambda data: _from_cdr(store, data, channel.type)

    def _look_up(self, name: str, channel: Channel) -> Any:
        package, stem = name.partition("/")[0], name.rpartition("/")[2]
        named = [file for file in self._files if file.stem == stem]
        in_package = [file for file in named if package in file.resolve().parts[-3:-1]]
        if not in_package and (stock := _stock(channel.encoding).get(name)):
            return stock
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        installed = [Path(prefix, "share", package, "msg", f"{stem}.msg") for prefix in prefixes]
        if file := next(filter(os.path.isfile, [*in_package, *named, *installed]), None):
            return _from_file(file, name)
        raise InputError(
            f"{channel.topic} needs the type {name}, which the bag does not define; "
            f"give {stem}.msg, or a folder of .msg files, with --msg"
        )


def _from_cdr(store: Any, data: bytes, name: str) -> Any:
    from rosbags.serde import SerdeError

    # Fast DDS sizes its buffer as if each empty list were aligned, and rosbags refuses the spare bytes.
    for spare in range(0, _SPARE_BYTES, 4):
        with suppress(SerdeError):
            return store.deserialize_cdr(data[: len(data) - spare], name)
    raise ValueError(name)


def _embedded(channel: Channel) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    text = channel.definition
    with suppress(Exception):  # one that cannot be parsed is looked for elsewhere
        if text.startswith(_IDL_PART):
            parts = [part.partition("\n")[2] for part in text.split(_IDL_PART)[1:]]
            return {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}
        if text.strip():
            with suppress(Exception):
                return get_types_from_msg(text, channel.type)
            return get_types_from_idl(text)
    return {}


def _from_file(file: Path, name: str) -> Any:
    from rosbags.typesys import TypesysError, get_types_from_msg

    data = file.read_bytes()
    text = western_text(data) or decode(data, str(file))  # only comments have letters outside ASCII
    try:
        return get_types_from_msg("\n".join(text.replace("\xa0", " ").splitlines()) + "\n", name)[name]
    except (TypesysError, ValueError):
        raise InputError(f"{file} is no message definition: each line must be like `float64 temperature`") from None


@cache
def _stock(encoding: str) -> dict[str, Any]:
    from rosbags.typesys import Stores, get_typestore

    # Recorders have stored their definitions since Iron.
    return get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE).fielddefs


def _parts(definition: Any) -> Iterator[str]:
    """Yield the message types of a definition's fields."""
    from rosbags.interfaces import Nodetype

    for _, (kind, detail) in definition[1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail
