"""PostgreSQL restarted and silent in each phase of a day, and a service killed as it writes."""

import pytest

from tests.faults import phases
from tests.support.faults import running_system
from tests.support.services_postgres import running_postgres

OUTAGES = ["restart", "silence"]
CASES = {
    phases.during_bidding: [*OUTAGES, "bids"],
    phases.during_clearing: OUTAGES,
    phases.before_storing_a_publication: [*OUTAGES, "prices"],
    phases.before_recording_a_publication: OUTAGES,
}


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    data = tmp_path_factory.mktemp("faults")
    with running_postgres() as postgres, running_system(data, postgres) as system:
        yield system


@pytest.mark.parametrize(("phase", "fault"), [(one, f) for one in CASES for f in CASES[one]])
def test_a_fault_loses_no_bid_and_changes_no_publication(system, day, pool, phase, fault):
    phase(system, day, pool, fault)


def test_the_services_stop_in_good_order_while_the_database_is_silent(system):
    services = [system.stack.processes.children[name] for name in vars(system.stack.addresses)]
    with system.postgres.silent():
        for service in services:
            service.process.terminate()
        assert [service.process.wait(15) for service in services] == [0] * 4
