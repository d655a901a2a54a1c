"""`feedermarket demo`, from outside."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.examples import load_auction
from feedermarket.formats.markets.auctions import read_cleared_auction
from feedermarket.formats.markets.cases import case_document
from feedermarket_cli.demo import demo_case
from tests.support.broker import alive
from tests.support.manual import feedermarket
from tests.support.stack import QUICK_FLAGS, launched


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="module")
def installed(folder, pytestconfig):
    """The built wheel, unpacked outside the checkout."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=pytestconfig.rootpath, check=True, capture_output=True)
    [wheel] = folder.glob("*.whl")
    shutil.unpack_archive(wheel, folder / "site", "zip")
    return folder / "site"


@pytest.fixture(scope="module")
def demo(folder, installed):
    """A finished demo of the wheel, and those of its processes that were alive when it exited."""
    # Settings meant for a deployment must not lead the demo away from its own stack.
    strays = ["CELERY_BROKER_URL", "FEEDERMARKET_BROKER_URL", "FEEDERMARKET_DATABASE_URL"]
    env = {"PYTHONPATH": str(installed), **dict.fromkeys(strays, "unusable")}
    with launched(folder / "demo", "demo", "--out=out", "--workers=2", *QUICK_FLAGS, **env) as run:
        assert run.wait() == 0, run.stderr
        return run, alive(run.descendants())


def test_it_leaves_no_process_and_no_file_behind(demo, folder):
    run, survivors = demo
    assert len(run.descendants()) >= 4 + 1 + 2
    assert survivors == []
    assert {path.name for path in (folder / "demo").iterdir()} == {"out", "stdout", "stderr"}


def test_it_prints_what_a_dso_would_read(demo):
    run, _ = demo
    for part in ("Expected cost", "Gap", "Highest DLMP", "What binds", "Who pays whom"):
        assert part in run.stdout
    assert run.stdout.index("Access sold") < run.stdout.index("Headroom for the access sold")
    assert "The access sold is safe" in run.stdout
    assert "of the access sold: within the limits" in run.stdout
    first_screen = "\n".join(run.stdout.splitlines()[:33])
    assert "breaks" not in first_screen and "28,7" not in run.stdout
    assert "Actual cost" in run.stdout
    assert "Statement of" in run.stdout


def test_its_day_has_stores_export_and_a_missed_instruction(demo, folder):
    run, _ = demo
    assert "Awards of battery-17" in run.stdout
    result = json.loads((folder / "demo/out/result.json").read_text())
    assert max(period["export_mw"] for period in result["periods"]) > 0.1
    assert max(period["awards"]["battery-17"]["discharge_mw"] for period in result["periods"]) > 0
    settled = json.loads((folder / "demo/out/settlement/settlement.json").read_text())
    astray_mw = [period["deliveries"]["fleet"]["uninstructed_mw"] for period in settled["periods"]]
    assert [mw for mw in astray_mw if mw] == [pytest.approx(0.2)]


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_it_writes_what_clear_writes_under_the_access_sold(demo, folder):
    out = folder / "demo/out"
    case = case_document(demo_case())
    (folder / "case.json").write_text(json.dumps(case | {"access": str(out / "auction")}))
    flags = f"--out={folder / 'clear'}", "--workers=1", *QUICK_FLAGS
    feedermarket(["clear", str(folder / "case.json"), *flags])
    assert "result.json" in files_in(out)
    assert files_in(out) == files_in(folder / "clear")


def test_its_auction_is_the_examples(demo, folder):
    _, result = read_cleared_auction(folder / "demo/out/auction")
    auction = load_auction("day33").model_copy(update={"network_model": "ac"})
    assert result.periods == clear_auction(auction).periods


def test_ctrl_c_during_the_clearing_stops_everything(tmp_path):
    with launched(tmp_path, "demo", "--workers=1", "--iterations=100", "--samples=2000") as run:
        run.wait_for("the linked day")
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.wait() == 1
        assert alive(run.descendants()) == []
        assert "Traceback" not in run.stderr
