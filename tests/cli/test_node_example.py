"""The Node.js example, run as its README says against real services."""

import os
import shlex
import shutil
import subprocess

import pytest

from tests.support.manual import ROOT, Reader, block, environment_of, feedermarket
from tests.support.services import running_services, sqlite_in

EXAMPLE = ROOT / "examples/node"
README = "examples/node/README.md"


@pytest.fixture(scope="module")
def hillside(tmp_path_factory):
    """The environment of a participant in an open market."""
    if not (shutil.which("node") and (EXAMPLE / "node_modules/@grpc/grpc-js").is_dir()):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs Node.js and the example's packages, which `make test` installs")
    folder = tmp_path_factory.mktemp("node")
    with running_services(sqlite_in(folder)) as services, pytest.MonkeyPatch.context() as m:
        m.chdir(folder)
        for name, value in environment_of(services).items():
            m.setenv(name, value)
        Reader("docs/guides/market-day.md").follow("Set up the feeder", "Open the market")
        own = {"FEEDERMARKET_TOKEN": "", "FEEDERMARKET_TOKEN_FILE": str(folder / "hillside.token")}
        yield os.environ | own


def test_a_refusal_is_shown(hillside):
    command = ["node", "bid.js", "july-19", "turbine", "7", "35"]
    done = subprocess.run(
        command, cwd=EXAMPLE, env=hillside, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1
    assert "INVALID_ARGUMENT" in done.stderr
    assert "7 MW is above the registered capacity, 1 MW" in done.stderr


def test_it_submits_a_bid_and_reads_its_award(hillside):
    command = shlex.split(block(README, "sh").splitlines()[-1])
    with subprocess.Popen(
        command, cwd=EXAMPLE, env=hillside, stdout=subprocess.PIPE, text=True
    ) as node:
        try:
            receipt = node.stdout.readline()
            feedermarket("market close july-19")
            feedermarket("run clear july-19 --samples 10 --publish")
            awards, _ = node.communicate(timeout=60)
        finally:
            node.kill()
    assert node.returncode == 0
    assert receipt + awards == block(README, "text")
