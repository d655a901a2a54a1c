import json
import random

import pytest
import yaml

from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from feedermarket.examples import EXAMPLES, load_example
from feedermarket.formats.documents import MAX_NESTING, parse_document
from feedermarket.formats.files import MB, read_bytes
from feedermarket.formats.markets.cases import case_document, read_case, write_case
from tests.support.files.documents import damaged, refusal, small_document

TRAPS = ["no", "on", "010", "1.10", "12:30", "1e3", "1_000", "0x1F", "2026-07-01", "+5", "-0"]


def parse(text, name="a.yaml"):
    return parse_document(text.encode(), name)


@pytest.mark.parametrize("name", TRAPS)
def test_a_bare_id_keeps_its_spelling_there_and_back(tmp_path, name):
    path = tmp_path / "case.yaml"
    path.write_text(yaml.safe_dump(small_document()).replace("'3'", name))
    case = read_case(path)
    assert case.feeder.buses[2].id == case.resources[2].bus == name
    for copy in (tmp_path / "copy.yaml", tmp_path / "copy.json"):
        write_case(copy, case)
        assert read_case(copy) == case


def test_a_json_number_keeps_its_spelling_as_an_id(tmp_path):
    text = json.dumps(small_document()).replace('"2"', "1.1").replace('"3"', "1.10")
    (tmp_path / "case.json").write_text(text)
    assert [b.id for b in read_case(tmp_path / "case.json").feeder.buses] == ["1", "1.1", "1.10"]


def test_yaml_scalars():
    assert parse("[1e-3, 010, .5, -2., '7', true, ~, yes]") == [
        *(0.001, 10, 0.5, -2, "7", True, None, "yes")
    ]


def test_yaml_anchors_and_merges():
    assert parse("a: &d {x: 1, y: 2}\nb: {y: 3, <<: *d}\nc: *d") == {
        "a": {"x": 1, "y": 2},
        "b": {"x": 1, "y": 3},
        "c": {"x": 1, "y": 2},
    }


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
REFUSALS = [
    ("a.json", '{"r": [{"mw": 1, "mw": 2}]}', "r[0]: the key 'mw' appears twice"),
    ("a.yaml", "r:\n- mw: 1\n  mw: 2", "r[0]: the key 'mw' appears twice"),
    ("a.json", '{\n"a": 1,,\n}', "line 2, column 8: not valid JSON"),
    ("a.json", '{"a": [1,\n]}', "no comma may follow the last item"),
    ("a.json", "// mine\n{}", "JSON takes no comments"),
    ("a.yaml", "a: 1\n\tb: 2", "line 2, column 1: not valid YAML: indent with spaces"),
    ("a.json", "[" * 100_000, "nests deeper"),
    ("a.json", "[" * (MAX_NESTING + 1) + "]" * (MAX_NESTING + 1), "nests deeper"),
    ("a.yaml", "[" * 500, "nests deeper"),
    ("a.yaml", "- " * 100_000, "nests deeper"),
    ("a.yaml", BOMB, "aliases stand for more"),
    ("a.yaml", "&a [*a]", "names no anchor"),
    ("a.yaml", "a: !!python/name:os.getcwd ''", "is not supported"),
    ("a.yaml", "a: 1\n---\na: 2", "a second document"),
    ("a.json", " \n", "is empty"),
]


@pytest.mark.parametrize(("name", "text", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals(name, text, message):
    assert message in refusal(parse, text, name)


@pytest.mark.parametrize(("suffix", "nan"), [("json", "NaN"), ("yaml", ".nan"), ("json", "1e999")])
def test_nan_is_reported_by_field(tmp_path, suffix, nan):
    path = tmp_path / f"case.{suffix}"
    path.write_text(json.dumps(small_document()).replace("30.5", nan))
    assert "wholesale_price: period 1 must be a finite number" in refusal(read_case, path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, caplog):
    assert parse_document('{"name": "Müller"}'.encode(encoding), "a.json") == {"name": "Müller"}
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_a_stray_byte_does_not_garble_the_rest():
    content = '{"a": "Müller",\n"b": "Zo'.encode() + b'\xeb"}'
    assert "line 2 is not UTF-8" in refusal(parse_document, content, "a.json")


def test_a_feeder_path_is_relative_to_the_case_and_its_faults_join_the_others(tmp_path):
    document, path = small_document(), tmp_path / "case.json"
    (tmp_path / "grids").mkdir()
    (tmp_path / "grids/line.yaml").write_text(yaml.safe_dump(document["feeder"]))
    path.write_text(json.dumps(document | {"feeder": "grids/line.yaml"}))
    assert read_case(path) == Case.parse(document)

    path.write_text(json.dumps(document | {"feeder": "gone.json", "shed_cost": -1}))
    _, feeder, cost = refusal(read_case, path).splitlines()
    assert "gone.json: cannot be read" in feeder
    assert "shed_cost: must be at least 0" in cost


def test_a_newer_format_is_refused_as_such(tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(small_document() | {"format": 2, "new": 1}))
    assert refusal(read_case, tmp_path / "case.json").endswith("upgrade feedermarket")


def test_size_is_limited(tmp_path):
    (tmp_path / "big").write_bytes(bytes(MB + 1))
    assert "limit of 1 MB" in refusal(read_bytes, tmp_path / "big", MB)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_survive_being_written(tmp_path, name):
    case = load_example(name)
    write_case(tmp_path / "case.json", case)
    assert read_case(tmp_path / "case.json") == case


@pytest.mark.parametrize(("suffix", "dump"), [("json", json.dumps), ("yaml", yaml.safe_dump)])
def test_damage_gives_a_case_or_an_input_error(tmp_path, suffix, dump):
    rng, path, refused = random.Random(2), tmp_path / f"case.{suffix}", 0
    content = dump(small_document()).encode()
    for _ in range(1000):
        path.write_bytes(damaged(content, rng))
        try:
            read_case(path)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert 500 < refused < 1000


def typed_loosely(data, key=""):
    """With every number quoted, and every key and choice in capitals."""
    if isinstance(data, dict):
        return {own.upper(): typed_loosely(value, own) for own, value in data.items()}
    if isinstance(data, list):
        return [typed_loosely(item, key) for item in data]
    if key in ("kind", "network_model", "settlement", "connection", "control", "direction"):
        return data.upper().replace("_", " ")
    return data if data is None or isinstance(data, str) else str(data)


@pytest.mark.parametrize("name", ["linked33", "phases12"])
def test_quoted_numbers_and_capitals_change_nothing(tmp_path, name):
    case = load_example(name)
    (tmp_path / "case.json").write_text(json.dumps(typed_loosely(case_document(case))))
    assert read_case(tmp_path / "case.json") == case


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shed_cost: 200", "shed_cost: 200,300", "shed_cost: must be a number, not '200,300'"),
        ("shed_cost: 200", "shed_cost: 200\nShed_Cost: 9", "Shed_Cost: unknown key"),
        ("format: 1", "format: '2'", "format: must be 1"),
        ("kind: generator", "kind: Engine", "must be one of"),
    ],
)
def test_what_is_not_clearly_a_number_or_a_choice_is_refused(tmp_path, old, new, message):
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(small_document()).replace(old, new))
    assert message in refusal(read_case, tmp_path / "case.yaml")


def test_a_case_copied_from_a_page(tmp_path):
    text = yaml.safe_dump(small_document()).replace(": ", ":\xa0")
    text = text.replace("sun", "S\xfcd", 1).replace("sun", "Su\u0308d")
    (tmp_path / "case.yaml").write_text(f"```yaml\n{text}```\n", encoding="utf-8")
    assert {site.participant for site in read_case(tmp_path / "case.yaml").renewables} == {"S\xfcd"}
