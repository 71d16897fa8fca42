import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.source import Timing, parse_source, parse_timing

FIX = {"topic": "fix", "type": "sensor_msgs/NavSatFix"}
TAGS = {"topic": "tags", "type": "tag_msgs/Tags"}


def test_a_fix_takes_the_teams_datum_unless_it_has_its_own():
    source = parse_source(FIX, "s", 3, measures="position", datum=(1, 2, 3))
    assert (source.fields, source.datum) == (("east", "north", "up"), (1, 2, 3))
    assert parse_source(FIX | {"datum": [4, 5]}, "s", 2, measures="position", datum=(1, 2, 3)).datum == (4, 5, 0)


@pytest.mark.parametrize(
    ("entry", "measures", "words"),
    [
        (FIX, "position", "the model needs `datum"),
        (FIX, None, "needs `fields` too"),
        (FIX, "relative_position", "has no usual place for relative_position"),
        (TAGS | {"fields": ["a"]}, "position", "has 1 entries, but position takes 2"),
        (TAGS | {"fields": ["a[*]", "b"]}, None, "is for a robot's sensors"),
        (TAGS | {"fields": ["a[*].b[*]", "b"]}, "position", "more than once"),
        (TAGS | {"fields": ["a", "b"], "target": "ids[*]"}, "range_bearing", "its `fields` need"),
        (TAGS | {"fields": ["a", "b.__class__"]}, None, "is not a message field"),
        (TAGS | {"fields": ["a", "b"], "stamp": "arival"}, None, "did you mean 'arrival'"),
    ],
)
def test_a_wrong_source_is_refused_with_its_cause(entry, measures, words):
    with pytest.raises(InputError, match=words):
        parse_source(entry, "s", 2, measures=measures)


def test_timing_hints_are_optional_and_need_no_topic():
    assert parse_timing({}, "s") == Timing(None, None, 0, 1)
    assert parse_timing({"rate": 1, "latency": 0, "warm_up": 2, "arrival": 0.5}, "s") == Timing(1, 0, 2, 0.5)
    for key, value in (("rate", 0), ("latency", -1), ("warm_up", "soon"), ("arrival", 80)):
        with pytest.raises(InputError, match=f"s.{key}"):
            parse_timing({key: value}, "s")
