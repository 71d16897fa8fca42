import codecs
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensor_scheduler import InputError, Problem
from sensor_scheduler.problem import documents
from sensor_scheduler.problem.documents import parse_text, read_document
from support.random_problems import random_document

SCENARIO = """\
model:
  A: 1
  W: 1e-3
  P0: 1
  sensors:
    - &first {name: 007, C: [1], V: 2E-1}
    - {<<: *first, name: on}
    - {<<: *first, name: température 1}
    - {<<: *first, name: null}
    - {<<: *first, name: 1.10}
budget: {per_step: 1}
"""
NAMES = ("007", "on", "température 1", "null", "1.10")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_numbers_are_numbers_and_names_stay_as_typed_however_the_file_is_saved(tmp_path, encoding, newline):
    path = tmp_path / "scenario.yaml"
    path.write_bytes(SCENARIO.replace("\n", newline).encode(encoding))
    model = Problem.from_file(path).model
    assert (model.names, model.W.item(), model.V[0, 4, 4]) == (NAMES, 0.001, 0.2)


def test_json_may_have_tabs_and_a_byte_order_mark(tmp_path):
    path = tmp_path / "budget.json"
    path.write_bytes(codecs.BOM_UTF8 + b'{\n\t"per_step": 2\n}')
    assert read_document(path) == {"per_step": 2}


def test_western_european_text_is_read_with_a_warning(tmp_path, caplog):
    path = tmp_path / "scenario.yaml"
    path.write_bytes(SCENARIO.encode("cp1252"))
    assert Problem.from_file(path).sensor_names == NAMES
    assert "read as Windows-1252" in caplog.text


def test_another_code_page_is_refused_by_line_rather_than_guessed(tmp_path):
    path = tmp_path / "scenario.yaml"
    path.write_bytes(SCENARIO.replace("température", "датчик").encode("cp1251"))
    with pytest.raises(InputError, match=r"scenario\.yaml: line 8 .*0xe4.*save the file as UTF-8"):
        read_document(path)


def test_no_break_spaces_from_a_web_page_indent_like_spaces():
    assert parse_text("a\xa0:\n\xa0\xa0b:\xa0c\xa0d\xa0\n", "text") == {"a": {"b": "c\xa0d"}}


@pytest.mark.parametrize("name", ["absent.yaml", "."])
def test_a_file_that_cannot_be_read_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_document(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A: [[1, 2], [3", r"line \d+, column \d+: not valid YAML or JSON"),
        ("a: 1\nb: 2\na: 3", "'a' is given twice"),
        ('{"a": 1, "a": 3}', "'a' is given twice"),
        ("a:\n\tb: 1", "line 2.*a tab is used to indent"),
        ("```yaml\na: 1\n```", "Markdown fence"),
        ('{\n  // two\n  "per_step": 2}', "line 2: JSON has no //"),
        ("# nothing\n", "empty"),
        ("a: 1\n---\na: 2", "several documents"),
        ("sensors: [*gps]", "glob that starts with . in quotes"),
        ("sensors: [*/gps]", "glob that starts with . in quotes"),
        ("a: &a [*a]", "no anchor"),
        ("? [1]\n: 2", "key must be plain text"),
        ("a: \x00", "not valid YAML"),
        ("[" * 10_000, "limit of 32 levels"),
        ("[" * 10_000 + "]" * 10_000, "limit of 32 levels"),
        ("a: " + "[" * 10_000, "limit of 32 levels"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60)), "aliases.*limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused_with_its_source_and_cause(text, cause):
    with pytest.raises(InputError, match=f"^budget topic: .*{cause}"):
        parse_text(text, "budget topic")


def test_an_oversized_document_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "MAX_DOCUMENT_BYTES", 100)
    (tmp_path / "big.yaml").write_text("a: 1\n" * 30)
    with pytest.raises(InputError, match="over the limit"):
        read_document(tmp_path / "big.yaml")


def test_a_python_tag_runs_nothing():
    assert parse_text("!!python/object/apply:os.getpid []", "topic") == []


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from(["*", "1", "lqg"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["C", "H", "name", "type"]), inner),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(seed=st.integers(0, 50), junk=JUNK, data=st.data())
def test_a_document_with_any_part_replaced_ends_in_a_problem_or_our_own_error(seed, junk, data):
    document = parent = json.loads(json.dumps(random_document(seed)))
    while True:
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
        if not isinstance(parent[key], (dict, list)) or not parent[key] or data.draw(st.integers(0, 3)) == 0:
            break
        parent = parent[key]
    parent[key] = junk
    try:
        assert Problem.from_dict(parse_text(json.dumps(document), "text")).horizon >= 1
    except InputError as error:
        assert 0 < len(str(error)) < 1000
