"""Every process killed, and Redis wiped, in each phase of a day, on one stack of real processes."""

import pytest

from feedermarket.api.methods import SERVICES
from tests.faults import phases
from tests.support.faults import running_system

FAULTS = [*SERVICES, "worker", "broker", "wipe"]
CASES = {
    phases.during_bidding: FAULTS,
    phases.during_clearing: FAULTS,
    phases.before_storing_a_publication: FAULTS,
    phases.before_recording_a_publication: ["clearing", "prices"],
}


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    with running_system(tmp_path_factory.mktemp("faults")) as system:
        yield system


@pytest.mark.parametrize(("phase", "fault"), [(one, f) for one in CASES for f in CASES[one]])
def test_a_fault_loses_no_bid_and_changes_no_publication(system, day, pool, phase, fault):
    phase(system, day, pool, fault)
