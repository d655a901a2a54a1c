import csv
import json
import os
import signal
import subprocess
import sys
from collections import defaultdict
from decimal import Decimal

import highspy
import pytest
from click.testing import CliRunner

from feedermarket.dayahead.options import Options
from feedermarket.examples import AUCTIONS, EXAMPLES, example_folder
from feedermarket.formats.markets.day_results import read_day
from feedermarket_cli.main import cli
from tests.support.files.documents import small_document

FEEDERMARKET = (sys.executable, "-m", "feedermarket_cli")
SCENARIOS = "period,scenario,pv-a,pv-b\n2,1,0.8,0.9\n2,2,1.2,1.1\n"
CLEAR = "clear case.json --scenarios scenarios.csv --workers 1 --out"
SETTLE = "settle day --metered metered.csv --workers 1 --out"


def run(line, status=0):
    result = CliRunner().invoke(cli, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def totals(path):
    accounts = defaultdict(Decimal)
    for row in csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()):
        accounts[row["account"]] += Decimal(row["amount"])
    return accounts


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.json").write_text(json.dumps(small_document()))
    (tmp_path / "scenarios.csv").write_text(SCENARIOS)
    (tmp_path / "metered.csv").write_text("period,pv-a,pv-b\n2,0.7,0.6\n")
    return tmp_path


def test_listing_the_commands_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *FEEDERMARKET[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert all(f"  {name} " in done.stdout for name in ("clear", "settle", "example"))
    assert loaded & {"click", "numpy", "pydantic", "grpc", "celery", "sqlalchemy"} == {"click"}


def test_version():
    assert run("--version").stdout.split()[0] == "feedermarket"


def test_examples_are_listed_and_never_overwrite(here):
    listed = [line.split()[0] for line in run("example").stdout.splitlines()]
    assert listed == [*(EXAMPLES | AUCTIONS), "tutorial"]
    assert "already holds case.json" in run("example day33 .", 2).stderr
    assert json.loads((here / "case.json").read_text()) == small_document()
    assert not (here / "expected.json").exists()
    assert "choose from day33" in run("example day34", 2).stderr


def test_the_example_clears_to_its_known_cost_and_settles(here):
    run("example day33")
    shown = run("clear day33/case.json --scenarios day33/scenarios.csv --out day --workers 1")
    result = json.loads((here / "day/result.json").read_text())
    expected = json.loads((here / "day33/expected.json").read_text())
    costs = [period["expected_cost"] for period in result["periods"]]
    assert costs == pytest.approx(expected["period_costs"], abs=1e-4)
    for text in ("Expected cost: 854.80", "23:00", "utilization policy", "voltage limit", "(DSO)"):
        assert text in shown.stdout

    shown = run("settle day --metered day33/metered.csv --out day --workers 1")
    for table, record in ("statements", "result"), ("settled-statements", "settlement"):
        statements = json.loads((here / f"day/{record}.json").read_text())["statements"]
        accounts = totals(here / f"day/{table}.csv")
        assert accounts == {s["account"]: Decimal(s["total"]) for s in statements}
        assert sum(accounts.values()) == 0
    assert f"{-accounts['utility']:,.2f}" in shown.stdout


def test_flags_reach_the_result_and_a_pool_changes_nothing(here):
    flags = "clear case.json --samples 20 --seed 7 --confidence 0.9 --validation-samples 200 --out"
    shown = run(f"{flags} inline --workers 1")
    subprocess.run([*FEEDERMARKET, *flags.split(), "pool", "--workers", "2"], check=True)
    _, result = read_day("inline")
    assert result.options == Options(samples=20, seed=7, confidence=0.9, validation_samples=200)
    assert "90% confidence" in shown.stdout
    assert (here / "pool/result.json").read_bytes() == (here / "inline/result.json").read_bytes()


def test_names_stay_text(here):
    def rename(case):
        case["name"] = "[/bold] \x1b[2J"
        case["resources"][0]["participant"] = "=[red]:sun:"

    edit(here / "case.json", rename)
    shown = run(f"{CLEAR} day").stdout
    assert "[/bold] \\x1b[2J" in shown
    assert "=[red]:sun:" in shown
    assert "'=[red]:sun:" in totals(here / "day/statements.csv")


def test_clearing_into_the_folder_of_the_case_leaves_the_case_alone(here):
    for price in (10, 20):
        edit(here / "case.json", lambda case, price=price: case.update(wholesale_price=price))
        before = (here / "case.json").read_bytes()
        run(f"{CLEAR} .")
        assert (here / "case.json").read_bytes() == before
        assert read_day(here)[0].wholesale_price == price


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("clear gone.json --out day", "gone.json: cannot be read"),
        ("clear . --out day", "cannot be read"),
        ("clear case.json --out case.json", "is a file, not a folder"),
        ("clear case.json --out case.json/day", "cannot be written"),
        ("clear case.json --out day --samples 0", "--samples: must be"),
        ("clear case.json --out day --confidence nan", "--confidence: must be a finite"),
        ("clear case.json --out day --method guess", "--method"),
        ("clear case.json --out day --scenarios metered.csv", "no column 'scenario'"),
        ("clear case.json --out day --workers 2 --broker x", "cannot go with --broker"),
        ("settle . --metered metered.csv --out day", "has no result.json"),
        ("model case.json --period 3 --out a.lp", "between 1 and 2"),
        ("model case.json --period 1 --out a.txt", ".lp or .mps"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(line, message):
    result = run(line, 2)
    assert message in result.stderr
    assert result.stdout == ""


def test_no_feasible_outcome_exits_3_and_writes_no_result(here):
    edit(here / "case.json", lambda case: case["resources"][2].update(mw=[3, 40]))
    assert "period 2" in run(f"{CLEAR} day", 3).stderr
    assert list((here / "day").iterdir()) == []


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("result.json", lambda data: data.update(format=2, new=1), "upgrade feedermarket"),
        ("result.json", lambda data: data["periods"][1].pop("dlmp"), "dlmp: is required"),
        ("result.json", lambda data: data["periods"].pop(), "their periods differ"),
        ("case.json", lambda data: data["resources"].pop(0), "their resources differ"),
    ],
)
def test_a_day_that_was_tampered_with_is_not_settled(here, name, change, message):
    run(f"{CLEAR} day")
    edit(here / "day" / name, change)
    assert message in run(f"{SETTLE} settled", 2).stderr


@pytest.mark.parametrize(("name", "form"), [("a.lp", "order-statistic"), ("a.mps", "big-m")])
def test_a_written_model_has_the_cleared_optimum(name, form):
    run(f"{CLEAR} day")
    run(f"model case.json --period 2 --scenarios scenarios.csv --form {form} --out {name}")
    highs = highspy.Highs()
    highs.setOptionValue("threads", 1)
    highs.readModel(name)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(read_day("day")[1].periods[1].expected_cost)


def test_a_closed_pipe_loses_no_result_and_shows_no_traceback(here):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*FEEDERMARKET, *CLEAR.split(), "day"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 1
    assert "Error" not in done.stderr
    assert (here / "day/result.json").exists()


def test_ctrl_c_exits_1_with_no_traceback():
    case = example_folder("day123") / "case.json"
    with subprocess.Popen(
        [*FEEDERMARKET, "clear", case, "--out", "day", "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        process.stderr.readline()  # The first stage has begun.
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == "Error: interrupted"
    assert process.returncode == 1
