"""The manual's examples run as they are printed."""

import re

import pytest

from feedermarket import read_day
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.results import Certificate, DayResult, PeriodResult
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.scenarios import read_scenarios
from tests.support.manual import block, feedermarket, text_of
from tests.support.markets.circuits import EXAMPLE


@pytest.mark.parametrize("source", ["opendss", "pandapower"])
def test_the_readme_leads_from_a_feeders_file_to_a_day_with_a_battery(
    tmp_path, monkeypatch, source
):
    monkeypatch.chdir(tmp_path)
    feeder = EXAMPLE
    if source == "pandapower":
        import pandapower.networks

        pandapower.to_json(pandapower.networks.case33bw(), feeder := "feeder.json")
    for line in re.findall(r"^feedermarket (.*)", block("README.md", "sh"), re.MULTILINE):
        # Fewer samples and no pool, to keep the suite quick.
        quick = " --samples 5 --replications 2 --validation-samples 10 --workers 1"
        feedermarket(line.replace("my-feeder.dss", str(feeder)) + quick * line.startswith("clear"))
    _, result = read_day("day")
    assert sum(period.awards["battery"].discharge_mw for period in result.periods) > 0
    assert (tmp_path / "day/report.html").exists()


def test_the_case_format_page(tmp_path):
    (tmp_path / "case.yaml").write_text(block("docs/reference/case-format.md", "yaml"))
    scenarios = re.search(
        r"```csv\n(period,.*?)```", text_of("docs/reference/case-format.md"), re.DOTALL
    )[1]
    (tmp_path / "scenarios.csv").write_text(scenarios)
    case = read_case(tmp_path / "case.yaml")
    result = clear(case, scenarios=read_scenarios(tmp_path / "scenarios.csv", case))
    assert [period.import_mw for period in result.periods] == pytest.approx([1, 1])


@pytest.mark.parametrize("record", [Case, DayResult, PeriodResult, Certificate])
def test_every_stored_field_is_documented(record):
    page = text_of("docs/reference/case-format.md")
    assert [name for name in record.model_fields if f"`{name}`" not in page] == []
