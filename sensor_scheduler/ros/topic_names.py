"""Legal, distinct topic names for things that users name freely."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence

_LONGEST = 120  # leaves room for a namespace within the middleware's 255 characters


def topic_parts(names: Sequence[str]) -> dict[str, str]:
    """Map each name to the part of a topic that stands for it, as in `sensors/<part>/enable`.

    A name that is legal as it stands is kept. Where others collide, each gets a suffix made from its own name.
    """
    parts = {name: _legal(name) for name in names}
    while True:
        uses = Counter(parts.values())
        clashing = [name for name, part in parts.items() if uses[part] > 1 and part != name]
        if not clashing:
            return parts
        for name in clashing:
            parts[name] += _suffix(name)


def _legal(name: str) -> str:
    # A slash is forbidden too where it would leave an empty token: first, last, or after another.
    tokens = re.sub(r"[^A-Za-z0-9_/]|^/|/$|(?<=/)/", "_", name).split("/")
    part = "/".join(f"s{token}" if token[0].isdigit() else token for token in tokens)
    return part if len(part) <= _LONGEST else part[:_LONGEST] + _suffix(name)


def _suffix(name: str) -> str:
    return "_" + hashlib.sha256(name.encode()).hexdigest()[:6]
