"""A folder never holds parts of two results, and loses nothing of the user's."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from feedermarket.formats.markets.day_results import read_day
from feedermarket_cli.main import cli
from tests.support.files.documents import small_document

CLEAR = "clear case.yaml --samples 2 --validation-samples 20 --workers 1 --out"
SETTLE = "settle o --workers 1 --out"


def run(line, status=0):
    result = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr


def save_case(resources=3, **changes):
    document = small_document() | {"network_model": "linear", "forecast_correlation": 0} | changes
    del document["utilization"], document["resources"][resources:]
    Path("case.yaml").write_text(json.dumps(document))


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def _cleared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_case()
    run(f"{CLEAR} o")


def test_a_settled_day_moves_aside_whole_when_another_is_cleared_there(caplog):
    run(f"{SETTLE} o")
    settled = files_in("o")
    own = {"notes.txt": b"mine", "flows-2.csv": settled["flows.csv"], "loading.csv": b"period,x\n"}
    for name, content in own.items():
        Path("o", name).write_bytes(content)
    run(f"{CLEAR} o")
    assert files_in("o") == settled | own
    save_case(wholesale_price=70)
    run(f"{CLEAR} o")
    assert "earlier-1" in caplog.text
    run(f"{CLEAR} fresh")
    assert files_in("o") == files_in("fresh") | own
    assert files_in("o/earlier-1") == settled


def test_a_settlement_and_another_day_are_kept_apart():
    run(f"{SETTLE} apart")
    settlement = files_in("apart")
    save_case(wholesale_price=70)
    run(f"{CLEAR} apart")
    assert files_in("apart/earlier-1") == settlement
    assert "holds another result" in run(f"{SETTLE} apart", 2)


def test_an_edited_copy_of_the_case_is_the_users():
    edited = Path("o/case.json").read_text().replace('"shed_cost": 200', '"shed_cost": 300')
    Path("o/case.json").write_text(edited)
    run(f"{CLEAR} o")
    assert Path("o/case.json").read_text() == edited
    assert read_day("o")[0].shed_cost == 200


@pytest.mark.parametrize(("name", "line"), [("result.json", CLEAR), ("settlement.json", SETTLE)])
def test_a_users_file_under_the_name_of_a_result_is_not_replaced(name, line):
    Path(name).write_text('{"mine": 1}')
    assert f"{name}: is not ours" in run(f"{line} .", 2)
    assert Path(name).read_text() == '{"mine": 1}'


def test_only_a_day_with_renewables_needs_readings():
    Path("none.csv").write_text("period\n1\n2\n")
    run(f"{SETTLE} without")
    run(f"{SETTLE} with --metered none.csv")
    assert files_in("without") == files_in("with")
    save_case(resources=4)
    run(f"{CLEAR} o")
    assert "needs the readings of pv-a; give them with --metered" in run(f"{SETTLE} o", 2)
