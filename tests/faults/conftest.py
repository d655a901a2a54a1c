import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from feedermarket.dayahead.clearing import clear
from tests.support.faults import RESUMES_WITHIN_S
from tests.support.services import QUICK, small_day

pytest.register_assert_rewrite("tests.faults.phases")


@pytest.fixture(scope="module")
def undisturbed():
    return clear(small_day(), QUICK)


@pytest.fixture
def pool():
    # Not joined, so that a failure is reported though a thread still waits for news.
    threads = ThreadPoolExecutor(8)
    yield threads
    threads.shutdown(wait=False)


@pytest.fixture
def day(system, pool, undisturbed):
    """An open market, which the test must leave published once, with the undisturbed result."""
    client, name = system.client, uuid.uuid4().hex
    client.load_case(name, small_day())
    news = client.watch_publications(name)
    heard = pool.submit(next, news)
    yield name
    (run,) = client.list_runs(name)
    assert client.list_publications(name) == [heard.result(RESUMES_WITHIN_S)]
    assert (heard.result().run_id, run.published) == (run.id, True)
    assert client.get_market(name).state == "cleared"
    assert client.get_result(name) == undisturbed
    news.close()
