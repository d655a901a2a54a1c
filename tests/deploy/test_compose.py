"""docker-compose.yml's own commands and settings, run from the wheel that the Dockerfile builds."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import urllib.request

import pytest

from feedermarket.api.methods import SERVICES, Addresses
from feedermarket.client import Client, Connection, UnavailableError
from feedermarket.core.software import other_versions
from feedermarket.dayahead.clearing import clear
from tests.support.compose import LOOPBACK, ROOT, Checkout, deployed, instructions
from tests.support.services import QUICK, SMALL_DAY_READINGS, small_day

GUIDE = (ROOT / "docs/guides/operator-guide.md").read_text(encoding="utf-8")


def unpacked_wheel(source, folder):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    [wheel] = folder.glob("*.whl")
    shutil.unpack_archive(wheel, folder / "site", "zip")
    return folder / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel of what the Dockerfile copies and .dockerignore lets through."""
    source = tmp_path_factory.mktemp("source")
    rules = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    first, *kept, last = rules
    assert (first, last) == ("*", "**/__pycache__")
    copies = [line.split() for line in instructions("COPY") if not line.startswith("--from")]
    copied = {name.rstrip("/"): target for *names, target in copies for name in names}
    assert kept == [f"!{name}" for name in copied]
    for name, target in copied.items():
        if (ROOT / name).is_dir():
            caches = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, source / target, ignore=caches)
        else:
            shutil.copy(ROOT / name, source / target)
    return unpacked_wheel(source, tmp_path_factory.mktemp("image"))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("checkout"))
    assert checkout.generate_secrets().returncode == 0
    return checkout


@pytest.fixture(scope="module")
def deployment(checkout, site):
    """As after `up`, when every health check has passed, and then `up --scale worker=2`."""
    with deployed(checkout.config(), site) as deployment:
        deployment.up(*SERVICES, "gateway", "worker")
        assert set(deployment.processes) == set(deployment.containers)
        deployment.up("worker")
        yield deployment


def operator(checkout, deployment, **patience):
    return Connection.find(
        token_file=checkout.secrets / "operator.token",
        ca_file=checkout.secrets / "ca.crt",
        **{name: deployment.published(name) for name in SERVICES},
    ).client(**patience)


@pytest.fixture(scope="module")
def client(checkout, deployment):
    with operator(checkout, deployment) as client:
        yield client


@pytest.fixture(scope="module")
def run(client):
    client.load_case("day", small_day())
    client.close_gate("day")
    run = client.clear("day", QUICK)
    client.publish(run.id)
    return run


def metrics_of(deployment, name):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{LOOPBACK}:{deployment.port(name, 9464)}/metrics") as page:
        return page.read().decode()


def as_the_guide_says(deployment, program, stdin=b""):
    [line] = re.findall(rf"^docker compose exec -T postgres ({program} [^<>]*)", GUIDE, re.M)
    outcome = deployment.execute("postgres", shlex.split(line), stdin)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout


def test_the_dockerfile_copies_all_that_the_checkouts_wheel_has(site, tmp_path):
    in_image, in_checkout = (
        {path.relative_to(one) for path in one.rglob("*") if "__pycache__" not in path.parts}
        for one in (site, unpacked_wheel(ROOT, tmp_path))
    )
    assert in_image == in_checkout


def test_a_day_clears_on_two_workers_as_it_does_from_a_file(deployment, client, run):
    assert deployment.workers() == 2
    assert client.get_result("day") == clear(small_day(), QUICK)
    assert other_versions(run.versions) == {}


def test_calls_in_plain_text_get_no_answer(deployment):
    addresses = Addresses(bids=deployment.published("bids"))
    with Client(addresses, token="x" * 32, patience_s=0) as plain, pytest.raises(UnavailableError):
        plain.whoami()


def test_redis_and_postgres_ask_for_their_passwords(deployment):
    assert not deployment.healthy("redis", REDISCLI_AUTH="mistyped")
    connect = ["psql", "-h", "postgres", "-U", "feedermarket", "-c", "SELECT 1"]
    assert (
        b"authentication failed" in deployment.execute("postgres", connect, PGPASSWORD="x").stderr
    )


def test_the_guide_names_every_metric(deployment, run):
    pages = "".join(metrics_of(deployment, name) for name in SERVICES)
    served = set(re.findall(r"^# TYPE (feedermarket_\w+)(?<!_created) ", pages, re.MULTILINE))
    assert served == set(re.findall(r"^\| `(feedermarket_\w+)", GUIDE, re.MULTILINE))


def test_logs_are_json_with_the_runs_id_and_no_secret(checkout, deployment, run):
    lines = [json.loads(line) for line in deployment.log("clearing").splitlines()]
    assert run.id in {line.get("run_id") for line in lines}
    files = [checkout.folder / ".env", *checkout.secrets.glob("*.token")]
    secrets = re.findall(r"[0-9a-f]{64}", " ".join(path.read_text() for path in files))
    logs = "".join(deployment.log(name) for name in deployment.containers)
    assert [secret in logs for secret in secrets] == [False] * 4


def test_the_services_outlast_a_restart_of_postgres_and_redis(checkout, deployment, client, run):
    assert deployment.stop("postgres", "redis") == [0, 0]
    hasty = operator(checkout, deployment, patience_s=0)
    with hasty, pytest.raises(UnavailableError, match="database"):
        hasty.get_prices("day")
    deployment.up("postgres", "redis")
    client.submit_meter_readings("day", SMALL_DAY_READINGS)
    assert client.settle("day").state == "succeeded"


def test_a_backup_restores_the_market_as_it_was(deployment, client, run):
    prices = client.get_prices("day")
    backup = as_the_guide_says(deployment, "pg_dump")
    client.issue_token("observer", "later")

    assert deployment.stop(*SERVICES) == [0] * 4
    assert not deployment.healthy("prices")
    as_the_guide_says(deployment, "pg_restore", backup)
    deployment.up("bids", "prices")

    assert client.get_prices("day") == prices
    assert [token.account for token in client.list_tokens()] == ["operator"]


def test_stopped_workers_exit_cleanly_and_are_seen_to_be_gone(deployment, run):
    assert deployment.stop("worker") == [0, 0]
    assert not deployment.healthy("worker")
