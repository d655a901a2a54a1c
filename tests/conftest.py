import gc
import signal

from feedermarket.execution.worker import collect_garbage_seldom, use_one_thread

# The long files go first, lest one end the run alone. Those that start a stack are kept apart by
# others that compute in one process, since a fault's recovery is timed.
FIRST = (
    "faults/test_kills.py",
    "dayahead/linked/test_random_days.py",
    "dayahead/engines/test_engines.py",
    "dayahead/test_expected_costs.py",
    "services/clearing/test_mistakes.py",
    "faults/test_postgres.py",
    "services/clearing/test_calendar.py",
    "services/clearing/test_runs.py",
    "services/clearing/test_market_day.py",
    "services/test_access.py",
    "faults/test_fortnight.py",
    "services/clearing/test_linked_day.py",
    "services/clearing/test_large_day.py",
    "stack/test_up.py",
    "report/test_report_in_browser.py",
    "stack/test_demo.py",
)


def pytest_configure():
    # A shell's background job ignores SIGINT, and would pass that on to what the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # As the command line does.
    use_one_thread()
    collect_garbage_seldom()


def pytest_collection_modifyitems(items):
    places = {f"tests/{name}": place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(FIRST)))


def pytest_collection_finish():
    gc.freeze()  # The libraries and the tests stay to the end, so need not be scanned again.
