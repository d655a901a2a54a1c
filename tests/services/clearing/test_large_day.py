"""`day1197` through the API, for a client that keeps gRPC's default limit on a message's size."""

from feedermarket.client import Client, transport
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import load_example
from feedermarket_services.clearing import dayahead
from tests.support.services import running_services, sqlite_in

DEFAULT_LIMIT_BYTES = 4 * 2**20


def noon_all_day(case):
    """A result of the day's full size, for the price of clearing one hour."""
    noon = case.period(11)
    forecast = Scenarios.single({site.id: [site.forecast_mw] for site in noon.renewables}, 1)
    hour = clear(noon, scenarios=forecast)
    periods = [hour.periods[0].model_copy(update={"period": n + 1}) for n in range(case.periods)]
    statements = [s.model_copy(update={"lines": s.lines * case.periods}) for s in hour.statements]
    return hour.model_copy(update={"periods": tuple(periods), "statements": tuple(statements)})


def test_day1197_fits(tmp_path, monkeypatch):
    case = load_example("day1197")
    result = noon_all_day(case)
    assert len(result.model_dump_json()) > 3 * DEFAULT_LIMIT_BYTES
    longest = max(result.statements, key=lambda statement: len(statement.lines))
    monkeypatch.setattr(dayahead, "compute", lambda *_: result)
    with running_services(sqlite_in(tmp_path)) as services:
        services.client.load_case("large", case)
        services.client.close_gate("large")
        services.client.publish(services.client.clear("large").id)
        monkeypatch.setattr(transport, "MAX_MESSAGE_BYTES", DEFAULT_LIMIT_BYTES)
        with Client(services.addresses, token=services.operator_token) as client:
            assert client.get_case("large") == case
            assert client.get_result("large") == result
            assert [p.dlmp for p in client.get_prices("large")] == [p.dlmp for p in result.periods]
            assert client.get_statement("large", longest.account, role=longest.role) == longest
