import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensor_scheduler.ros.topic_names import topic_parts


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("rover/gps", "rover/gps"),
        ("température 1", "temp_rature_1"),
        ("007", "s007"),
        ("rover/3d-lidar", "rover/s3d_lidar"),
        ("/rover//gps/", "_rover/_gps_"),
        ("~{x}", "__x_"),
    ],
)
def test_forbidden_characters_become_underscores_and_a_leading_digit_gets_an_s(name, part):
    assert topic_parts([name]) == {name: part}


def test_a_suffix_depends_on_the_name_alone_and_spares_a_name_that_was_legal():
    # The suffixes are part of the interface: users subscribe to these topics.
    assert topic_parts(["a b", "a_b"]) == {"a b": "a_b_c8687a", "a_b": "a_b"}
    assert topic_parts(["a-b", "other", "a b"])["a b"] == "a_b_c8687a"
    assert len(set(topic_parts(["a b", "a-b", "a_b_c8687a"]).values())) == 3


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("a1s_/ é-", min_size=1, max_size=4) | st.text("1/", min_size=150, max_size=200), unique=True))
def test_any_names_give_legal_distinct_topics_in_any_order(names):
    parts = topic_parts(names)
    assert len(set(parts.values())) == len(names)
    assert parts == topic_parts(names[::-1])
    for part in parts.values():
        assert re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", part, re.ASCII) and len(part) < 150
