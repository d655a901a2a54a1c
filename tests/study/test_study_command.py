"""`feedermarket study`, and the page that describes it."""

import csv

from feedermarket.formats.markets.cases import write_case
from feedermarket.study.registry import AUCTION, DAY_AHEAD
from tests.support.manual import block, feedermarket, text_of
from tests.support.markets.auctions import aggregator, auction
from tests.support.markets.small_markets import backup, load, market, solar


def test_the_files_do_not_depend_on_the_workers(tmp_path):
    write_case(tmp_path / "case.json", market(load("town", 1), backup(), solar("pv")))
    written = []
    for workers in "12":
        out = tmp_path / workers
        line = ["study", str(tmp_path / "case.json"), "policy", "stochastic", "congestion"]
        printed = feedermarket([*line, "--out", str(out), "--samples", "10", "--workers", workers])
        written.append({path.name: path.read_bytes() for path in out.iterdir()})
    assert written[0] == written[1]
    assert written[0].keys() == {"study.html", "study-policy.csv", "study-stochastic.csv"}
    assert "Does not apply: no branch is congested" in printed.stdout
    assert b"infeasible: the utilization policy" in written[0]["study-policy.csv"]


def test_a_linked_day_is_refused(tmp_path):
    write_case(tmp_path / "case.json", market(load("town", 1), backup(ramp_up_mw_per_hour=1)))
    line = ["study", str(tmp_path / "case.json"), "--out", str(tmp_path), "--workers", "1"]
    assert "a day that stores or ramps link (gas)" in feedermarket(line, status=2).stderr


def test_a_participants_name_stays_text(tmp_path):
    name = "=1+1<img src=x>"
    file = tmp_path / "auction.json"
    file.write_text(auction(aggregators=[aggregator(participant=name)]).model_dump_json())
    feedermarket(["study", str(file), "bids", "access", "--out", str(tmp_path), "--workers", "1"])
    assert b"<img src=x>" not in (tmp_path / "study.html").read_bytes()
    with (tmp_path / "study-access.csv").open(encoding="utf-8-sig") as table:
        assert {row["participant"] for row in csv.DictReader(table)} == {"", f"'{name}"}


def test_the_help_and_the_manual_name_every_experiment():
    words = feedermarket(["study", "--help"]).stdout.split()
    for name in DAY_AHEAD | AUCTION:
        assert name in words
        assert f"`{name}`" in text_of("docs/guides/studies.md")


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, study = (
        line.split()[1:] for line in block("docs/guides/studies.md", "sh").splitlines()
    )
    feedermarket(example)
    printed = " ".join(feedermarket([*study, "--workers", "1"]).stdout.split())
    assert "upward reserve deployed rises" in printed
    assert "downward falls" in printed
