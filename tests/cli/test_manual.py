"""The manual's examples run as they are printed."""

import json
import re

import pytest
from click.testing import CliRunner

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.results import Certificate, DayResult, PeriodResult
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.scenarios import read_scenarios
from feedermarket_cli.main import cli
from tests.support.manual import block, text_of


def test_the_readme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^feedermarket (.*)", block("README.md", "sh"), re.MULTILINE):
        # Fewer samples and no pool, to keep the suite quick.
        extra = {"clear": " --samples 10 --iterations 1 --workers 1", "settle": " --workers 1"}
        result = CliRunner().invoke(cli, line + extra.get(line.split()[0], ""))
        assert result.exit_code == 0, result.output
    assert (tmp_path / "out/settled/settlement.json").exists()

    exec(block("README.md", "python"), {})
    expected = json.loads((tmp_path / "day33/expected.json").read_text())["expected_cost"]
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(expected, abs=1e-3)


def test_the_case_format_page(tmp_path):
    (tmp_path / "case.yaml").write_text(block("docs/case-format.md", "yaml"))
    scenarios = re.search(r"```csv\n(period,.*?)```", text_of("docs/case-format.md"), re.DOTALL)[1]
    (tmp_path / "scenarios.csv").write_text(scenarios)
    case = read_case(tmp_path / "case.yaml")
    result = clear(case, scenarios=read_scenarios(tmp_path / "scenarios.csv", case))
    assert [period.import_mw for period in result.periods] == pytest.approx([1, 1])


@pytest.mark.parametrize("record", [Case, DayResult, PeriodResult, Certificate])
def test_every_stored_field_is_documented(record):
    page = text_of("docs/case-format.md")
    assert [name for name in record.model_fields if f"`{name}`" not in page] == []
