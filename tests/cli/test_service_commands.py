"""The commands that call the services, against real ones. test_guides.py has the plain path."""

import json
import re
import stat
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import pytest

from feedermarket.dayahead.clearing import clear
from feedermarket.formats.markets.cases import read_feeder, write_case
from feedermarket.formats.markets.day_results import read_day
from feedermarket.formats.markets.scenarios import read_scenarios
from feedermarket_cli.main import cli
from tests.support.files.price_files import entsoe_document, entsoe_series
from tests.support.manual import environment_of, feedermarket, text_of
from tests.support.services import held_runs, running_services, small_auction, small_day, sqlite_in

CASE = small_day()
SCENARIOS = (
    "period,scenario,sun-a,sun-b,sun-c\n"
    "1,1,0.4,0.9,1.1\n1,2,0.6,0.5,0.9\n2,1,0.6,0.2,0.7\n2,2,0.5,0.8,0.9\n"
)
CLEAR = "--scenarios scenarios.csv"
TOWN = next(resource for resource in CASE.resources if resource.id == "town")


def data(line):
    return json.loads(feedermarket(f"{line} --json").stdout)


@pytest.fixture(scope="module", autouse=True)
def services(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    with running_services(sqlite_in(folder)) as services, pytest.MonkeyPatch.context() as m:
        m.chdir(folder)
        for name, value in environment_of(services).items():
            m.setenv(name, value)
        write_case("case.json", CASE)
        Path("town.json").write_text(TOWN.model_dump_json())
        Path("scenarios.csv").write_text(SCENARIOS)
        Path("metered.csv").write_text("period,sun-a,sun-b,sun-c\n1,0.4,0.9,1.1\n2,0.6,0.2,0.7\n")
        yield services


@pytest.fixture(scope="module")
def run_id(services):
    """The clearing of the market `day`, which is settled too."""
    feedermarket("market open day --case case.json --feeder elm")
    feedermarket("market close day")
    run = data(f"run clear day {CLEAR} --publish")
    assert run["published"]
    assert data("meter submit day metered.csv")["sites"] == ["sun-c", "sun-a", "sun-b"]
    feedermarket("run settle day --publish")
    return run["id"]


@pytest.fixture(scope="module")
def expected(services):
    return clear(CASE, scenarios=read_scenarios("scenarios.csv", CASE))


@pytest.fixture
def market(request):
    name = request.node.originalname
    feedermarket(f"market open {name} --case case.json")
    return name


def commands(group=cli, path=""):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{path}{name} ")
        else:
            yield path + name, command


def test_every_command_is_documented_and_those_that_connect_take_json():
    page = text_of("docs/reference/commands.md")
    for name, command in commands():
        assert re.search(f"`{name}[ `]", page), name
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert "--token" not in flags
        assert "--json" in flags or "--token-file" not in flags, name


def test_help_lists_each_command_once_under_its_users():
    sections = re.findall(r"^(\w.*):\n((?:  .*\n)+)", feedermarket("--help").stdout, re.MULTILINE)
    listed = {title: re.findall(r"^  (\w+)", text, re.MULTILINE) for title, text in sections}
    assert sorted(name for names in listed.values() for name in names) == cli.list_commands(None)
    assert "clear" in listed["From files, with no server"]
    assert "bid" in listed["For participants and operators"]
    assert "token" in listed["For operators"]


def test_a_case_clears_as_it_does_with_no_server(run_id, expected):
    assert data(f"run result {run_id} --out day") == expected.model_dump(mode="json")
    assert read_day("day") == (CASE, expected)
    settling = data("run list day")[1]["id"]
    assert "Actual cost" in feedermarket(f"run result {settling} --out day").stdout
    assert Path("day/settlement.json").exists()


def test_prices_awards_and_statements_are_the_results(run_id, expected):
    assert [p["dlmp"] for p in data("prices show day")] == [p.dlmp for p in expected.periods]
    assert data("prices show day --bus 2")[1]["dlmp"] == {"2": expected.periods[1].dlmp["2"]}
    awards = data("awards day --participant sunny")[0]["awards"]
    own = {name: expected.periods[0].awards[name] for name in ("sun-a", "sun-c")}
    assert awards == {name: award.model_dump() for name, award in own.items()}
    for statement in expected.statements:
        flag = "--participant" if statement.role == "participant" else "--of"
        line = f"statement day --expected {flag} {statement.account}"
        assert data(line)["total"] == str(statement.total)
        verb = "pay" if statement.total < 0 else "receive"
        assert f"Total to {verb}: {abs(statement.total):,}\n" in feedermarket(line).stdout


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("feeder list elm", r"elm +1 "),
        ("participant list", r"\nsunny\n"),
        ("resource list elm --participant sunny", r"sun-c +sunny +2 +renewable"),
        ("market list", r"day +day_ahead +settled +elm"),
        ("market show day", r"State +settled"),
        ("bid list day", r"town +1 .* 3\.5000"),
        ("run list day", r"settlement +succeeded +yes"),
        ("run show RUN", r"Versions .*feeder 1"),
        ("prices show day", r"\n +2 .* -5\.50 "),
        ("prices balancing day", r"Lowest +Highest\n +1 "),
        ("prices list day", r"day +settlement +1 "),
        ("statement day --changes", r"No line was changed"),
        ("token show", r"Role +operator"),
    ],
)
def test_a_listing_is_a_table_or_json(run_id, line, shown):
    line = line.replace("RUN", run_id)
    assert re.search(shown, feedermarket(line).stdout)
    assert isinstance(data(line), list | dict)


def test_a_stored_feeder_comes_back_as_a_file(run_id):
    for name, flag in ("back.yaml", ""), ("back.json", "--json"):
        Path(name).write_text(feedermarket(f"feeder get elm {flag}").stdout)
        assert read_feeder(name) == CASE.feeder


def test_watching_resumes_from_a_cursor(run_id):
    first = data("prices watch day --count 1")
    second = data(f"prices watch day --count 1 --cursor {first['cursor']}")
    assert [first, second] == data("prices list day")


def test_a_case_can_leave_the_bidding_to_its_participants():
    feedermarket("market open empty --case case.json --no-bids")
    assert data("bid list empty") == []
    assert len(data("resource list empty")) == len(CASE.resources)


def test_a_key_makes_a_repeat_harmless(market):
    first = data(f"bid submit {market} town.json --key once")
    assert data(f"bid submit {market} town.json --key once") == first
    assert "another request" in feedermarket(f"bid withdraw {market} town --key once", 1).stderr
    assert data(f"bid submit {market} town.json")[0]["revision"] == first[0]["revision"] + 1
    feedermarket(f"market close {market}")
    assert data(f"bid submit {market} town.json --key once") == first


def test_an_old_key_does_not_pass_for_a_new_action(market):
    submit, withdraw = f"bid submit {market} town.json", f"bid withdraw {market} town"
    for line, action in (
        (f"{submit} --key in", "submitted"),
        (f"{withdraw} --key out", "withdrawn"),
    ):
        for _ in range(2):
            answer = feedermarket(line)
            assert (action in answer.stdout, answer.stderr) == (True, "")
    again = feedermarket(f"{submit} --key in")
    assert "none: since withdrawn" in again.stdout
    assert "submitted" not in again.stdout
    assert "enters nothing" in again.stderr
    feedermarket(submit)
    assert "none: revision 4 stands" in feedermarket(f"{withdraw} --key out").stdout


@pytest.mark.parametrize("whole", [CASE, small_auction()], ids=["day", "auction"])
def test_a_whole_file_opens_with_a_gate_a_floor_and_a_cap(services, whole):
    name, gate = type(whole).__name__, datetime.now(UTC) + timedelta(hours=1)
    Path("whole.json").write_text(whole.model_dump_json())
    line = f"market open {name} --case whole.json --price-floor 0"
    assert "above price_cap" in feedermarket(f"{line} --price-cap -1", 2).stderr
    assert "needs an offset" in feedermarket(f"{line} --gate-close-time 2999-01-01", 2).stderr
    assert "has passed" in feedermarket(f"{line} --gate-close-time 2020-01-01T00:00Z", 2).stderr
    assert services.client.list_feeders(name) == []
    feedermarket(f"{line} --price-cap 900 --gate-close-time {gate.isoformat()}")
    terms = services.client.get_market(name).terms
    assert (terms.gate_close_time, terms.price_floor, terms.price_cap) == (gate, 0, 900)


def test_a_table_of_bids_and_a_forecast_file_are_fitted_to_the_market(market, services):
    town = f"town,{TOWN.participant},{TOWN.bus},fixed_load"
    Path("town.csv").write_text(f"id,participant,bus,kind,period,mw\n{town},,0.2\n{town},1,0.1\n")
    feedermarket(f"bid submit {market} town.csv")
    site = {"id": "sun-a", "capacity_mw": 1, "forecast_mw": [0.1, 0.3, 0.5, 0.7], "sigma_mw": 0.1}
    halves = {"start": CASE.start.isoformat(), "period_minutes": CASE.period_minutes // 2}
    outlook = halves | {"periods": 4, "sites": [site], "correlation": [[1]]}
    Path("forecast.json").write_text(json.dumps(outlook))
    feedermarket(f"market forecast {market} forecast.json")
    assert services.client.get_forecast(market).sites[0].forecast_mw == (0.2, 0.6)
    bids = {revision.bid_id: revision.bid for revision in services.client.list_bids(market)}
    assert bids["town"].resource.mw == (0.1, 0.2)


def test_a_refused_bid_names_every_fault_and_prints_no_json(market):
    Path("bad.json").write_text(TOWN.model_copy(update={"bus": "1", "mw": 99.0}).model_dump_json())
    refusal = feedermarket(f"bid submit {market} bad.json --json --key unused", 2)
    assert refusal.stdout == ""
    assert ".bus: " in refusal.stderr
    assert ".mw: " in refusal.stderr
    feedermarket(f"bid submit {market} town.json --key unused")
    feedermarket(f"market close {market}")
    assert "closed" in feedermarket(f"bid submit {market} town.json", 1).stderr


def test_a_run_can_be_left_going_and_cancelled(market, monkeypatch):
    feedermarket(f"market close {market}")
    with held_runs(monkeypatch):
        run = feedermarket(f"run clear {market} {CLEAR} --no-wait").stdout.strip()
        feedermarket(f"run wait {run} --timeout 1", 1)
        assert data(f"run cancel {run}")["state"] == "cancelled"
    assert "cancelled" in feedermarket(f"run wait {run}", 1).stderr


def test_an_infeasible_day_has_its_own_exit_status():
    case = json.loads(Path("case.json").read_text())
    case["feeder"]["branches"][0]["max_mw"] = 0.01
    case["resources"] = [TOWN.model_dump()]
    del case["forecast_correlation"]
    Path("tight.json").write_text(json.dumps(case))
    feedermarket("market open tight --case tight.json")
    feedermarket("market close tight")
    assert "period 1" in feedermarket("run clear tight --samples 5 --publish", 3).stderr
    assert data("prices list tight") == []


def test_a_token_from_issue_to_revocation(run_id):
    token = data("token issue participant sunny --days 2 --out sunny.token")
    secret = Path("sunny.token").read_text().strip()
    assert stat.S_IMODE(Path("sunny.token").stat().st_mode) == 0o600
    assert secret not in json.dumps([token, data("token list")])
    lasts = datetime.fromisoformat(token["expire_time"]) - datetime.now(UTC)
    assert timedelta(days=1.9) < lasts <= timedelta(days=2)

    assert data("statement day --token-file sunny.token")["account"] == "sunny"
    feedermarket("run list day --token-file sunny.token", 1)
    assert data(f"token revoke {token['id']}")["revoke_time"]
    feedermarket("token show --token-file sunny.token", 1)


def test_a_token_is_printed_alone_and_never_overwrites_a_file():
    Path("iso.token").write_text(feedermarket("token issue iso feed").stdout)
    assert data("token show --token-file iso.token")["role"] == "iso"
    assert "exists" in feedermarket("token issue iso feed --out iso.token", 2).stderr
    assert len(data("token list --account feed")) == 1
    assert len(data("token issue observer press")["secret"]) >= 32
    feedermarket("token issue participant nobody --out nobody.token", 2)
    assert not Path("nobody.token").exists()


def test_a_standing_table_is_taken_only_in_steps_that_divide_a_day(market):
    Path("standing.csv").write_text(
        "id,participant,bus,kind,period,mw\n"
        f"town,{TOWN.participant},2,fixed_load,1,3\ntown,{TOWN.participant},2,fixed_load,2,2\n"
    )
    # Two steps of 700 minutes would pass for two of 720.
    submit = f"standing submit {market} standing.csv --period-minutes"
    assert "divide a day" in feedermarket(f"{submit} 700", 2).stderr
    assert data(f"standing list {market}") == []
    feedermarket(f"{submit} 720")
    assert data(f"standing list {market}")[0]["bid"]["resource"]["mw"] == [3, 2]


def test_relaxing_keeps_the_epsilon_unless_it_is_given():
    write_case("strict.json", small_day(utilization={"beta": 0.8, "epsilon": 0.1}))
    feedermarket("market open strict --case strict.json")
    for flags, epsilon in ("", 0.1), ("--epsilon 0.3", 0.3), ("", 0.3):
        terms = data(f"market relax strict --beta 0.5 {flags} --reason why")["terms"]
        assert terms["day_ahead"]["utilization"] == {"beta": 0.5, "epsilon": epsilon}


def test_a_name_stays_text():
    name = "[red]Süd\x1b[2J"
    feedermarket(["participant", "register", "odd", "--name", name])
    assert r"[red]Süd\x1b[2J" in feedermarket("participant list").stdout
    assert {"id": "odd", "name": name} in data("participant list")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("market open x", 2, "--terms"),
        ("market open x --terms case.json --case case.json", 2, "either"),
        ("market show nowhere", 1, "nowhere"),
        ("market forecast nowhere town.json", 1, "nowhere"),
        ("prices watch nowhere", 1, "nowhere"),
        ("prices show day --bus 99", 2, "no bus '99'"),
        ("bid submit day missing.yaml", 2, "missing.yaml"),
        ("run clear day --samples 0", 2, "--samples"),
        ("run settle day --no-wait --publish", 2, "--no-wait"),
        ("awards day", 2, "participant"),
        ("statement day", 2, "participant"),
        ("statement day --of dso --participant sunny", 2, "give one"),
        ("statement day --expected --version 1", 2, "--expected"),
        ("statement day --of dso --version 9", 1, "9"),
        ("statement day --of dso --version 99999999999", 2, "--version"),
    ],
)
def test_a_mistake_gets_a_message(run_id, line, status, message):
    assert message in feedermarket(line, status).stderr


def test_wholesale_prices_from_a_publishers_file(market):
    quarters = CASE.periods * CASE.period_minutes // 15
    series = entsoe_series(CASE.start.astimezone(UTC), 15, quarters, {1: -10, 2: 30})
    Path("a44.xml").write_text(entsoe_document(series))
    Path("imported.csv").write_text(feedermarket("iso import a44.xml").stdout)
    for file, currency in (("a44.xml --location BE", "EUR"), ("imported.csv", "")):
        answer = data(f"market wholesale {market} {file}")
        assert (answer["wholesale_price"], answer["currency"]) == ([20, 30], currency)
    assert data(f"market show {market}")["wholesale_price"] == [20, 30]
