"""One seed gives one result, wherever its tasks run."""

import pytest
import redis

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import load_example
from feedermarket.execution.pool import PoolExecutor
from feedermarket_cli.stack import running_stack
from feedermarket_workers.executor import CeleryExecutor
from tests.services.small_linked_day import small_linked_day

OPTIONS = Options(seed=7, samples=30, iterations=2, replications=3, validation_samples=100)


def late_morning(value):
    """Three periods of a 24-period case's plain data."""
    if isinstance(value, dict):
        return {key: late_morning(item) for key, item in value.items()}
    if isinstance(value, list) and len(value) == 24 and isinstance(value[0], float):
        return value[10:13]
    return list(map(late_morning, value)) if isinstance(value, list) else value


@pytest.fixture(scope="module")
def case():
    return Case.parse({**late_morning(load_example("day33").model_dump(mode="json")), "periods": 3})


@pytest.fixture(scope="module")
def metered(case):
    output_mw = {site.id: [0.8 * mw for mw in site.forecast_mw] for site in case.renewables}
    return Scenarios.single(output_mw, case.periods)


@pytest.fixture(scope="module")
def inline(case, metered):
    result = clear(case, OPTIONS)
    return result, settle(case, result, metered)


@pytest.fixture(scope="module")
def pool():
    with PoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def stack():
    with running_stack(workers=2) as stack:
        yield stack


def test_another_seed_gives_another_result(case, inline):
    other = clear(case, OPTIONS.model_copy(update={"seed": 8}))
    assert other.expected_cost != inline[0].expected_cost


def test_a_process_pool_gives_the_inline_result(case, metered, inline, pool):
    result = clear(case, OPTIONS, executor=pool)
    assert (result, settle(case, result, metered, executor=pool)) == inline


def test_a_process_pool_gives_the_inline_result_by_cuts(case, pool):
    hour, options = case.period(1), OPTIONS.model_copy(update={"decomposition": "cuts"})
    assert clear(hour, options, executor=pool) == clear(hour, options)


def test_a_linked_day_on_celery_gives_the_inline_result(stack):
    case = small_linked_day(network_model="ac")
    metered = Scenarios.single({"sun": [0.3, 0.5], "town": [1.1, 0.4], "cell": [-1, 0]}, 2)
    result = clear(case, OPTIONS)
    with CeleryExecutor(stack.broker_url) as celery:
        assert clear(case, OPTIONS, executor=celery) == result
        assert settle(case, result, metered, executor=celery) == settle(case, result, metered)


def test_the_services_give_the_inline_result_on_two_workers_and_on_one(
    case, metered, inline, stack
):
    with stack.client() as client:
        socket = stack.broker_url.partition("://")[2]
        with redis.Redis(unix_socket_path=socket) as broker:
            for day in ("two workers", "one worker"):
                if day == "one worker":
                    # Told to stop, a worker takes no further task.
                    leaving = stack.processes.children["worker 2"].process
                    leaving.terminate()
                    leaving.wait(60)
                broker.config_resetstat()
                client.load_case(day, case)
                client.close_gate(day)
                client.publish(client.clear(day, OPTIONS).id)
                client.submit_meter_readings(day, metered)
                client.publish(client.settle(day).id)
                assert (client.get_result(day), client.get_settlement(day)) == inline
                # Only a worker's answer is pushed on the right of a list.
                assert broker.info("commandstats")["cmdstat_rpush"]["calls"] >= case.periods
