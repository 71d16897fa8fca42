"""Write a model document as YAML that people can read, or as JSON."""

import json
from pathlib import Path
from typing import Any

import yaml

from sensor_scheduler.offline.files import write_whole


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Puts each row of a matrix on one line, and writes whole numbers without a point."""


def _represent_float(dumper: Any, value: float) -> Any:
    whole = value.is_integer() and abs(value) < 1e15
    return dumper.represent_int(int(value)) if whole else dumper.represent_float(value)


_Dumper.add_representer(float, _represent_float)


def write_model(document: dict[str, Any], path: str | Path) -> None:
    """Write JSON where the name ends in .json, and YAML otherwise."""
    if Path(path).suffix.lower() == ".json":
        text = json.dumps(document, ensure_ascii=False) + "\n"
    else:
        text = yaml.dump(
            document, Dumper=_Dumper, default_flow_style=None, sort_keys=False, allow_unicode=True, width=2**30
        )
    write_whole(path, text)
