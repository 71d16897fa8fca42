import json

import pytest

from support.recordings import field_model


@pytest.fixture
def scenario(tmp_path):
    """Write a scenario of four sensors with these keys replaced, and return its path."""

    def write(**changes):
        path = tmp_path / "scenario.json"
        document = {"model": field_model(4), "budget": {"per_step": 1}, "horizon": 2} | changes
        path.write_text(json.dumps(document, default=lambda array: array.tolist()))
        return path

    return write
