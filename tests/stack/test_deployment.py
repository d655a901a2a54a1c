"""`feedermarket serve` and `feedermarket worker`, as a deployment runs them."""

import socket

import pytest
from click.testing import CliRunner

from feedermarket.api.methods import SERVICES
from feedermarket.execution.tasks import Runner
from feedermarket_cli.main import cli
from feedermarket_cli.probe import is_serving
from feedermarket_workers.executor import CeleryExecutor
from tests.support.broker import WITH_PROBES, Probe, alive, cluster, eventually, started
from tests.support.services import free_addresses, secrets_env
from tests.support.stack import launched


def test_a_service_takes_its_settings_from_the_environment(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    env = {"FEEDERMARKET_PRICES_ADDRESS": address, "FEEDERMARKET_DATABASE_URL": "sqlite:///p.db"}
    env["FEEDERMARKET_BIDS_ADDRESS"] = free_addresses().bids
    with launched(tmp_path, "serve", "prices", **env, **secrets_env()) as run:
        run.wait_for(f"listening on {address}")
        assert is_serving(address)
        run.process.terminate()
        assert run.wait() == 0
    assert (tmp_path / "p.db").exists()


def test_serve_offers_every_service():
    [argument] = [p for p in cli.get_command(None, "serve").params if p.name == "service"]
    assert list(argument.type.choices) == list(SERVICES)


@pytest.mark.parametrize(
    "arguments",
    [["worker", "--broker=nowhere"], ["serve", "clearing", "--database=x", "--broker=nowhere"]],
)
def test_a_mistyped_broker_is_refused_at_once(arguments):
    outcome = CliRunner().invoke(cli, arguments)
    assert outcome.exit_code == 2
    assert "must look like redis://" in outcome.stderr


def test_a_pool_waits_for_its_broker_replaces_the_dead_and_finishes_its_task(tmp_path):
    journal = tmp_path / "journal"
    with cluster(0) as idle, CeleryExecutor(idle.url) as executor:
        idle.broker.kill()
        flags = ["--workers=1", "--broker", idle.url]
        with launched(tmp_path, "worker", *flags, PYTHONPATH=WITH_PROBES) as pool:
            pool.wait_for("Waiting for the broker")
            idle.broker.start()
            [first] = Runner(executor).run("first", [Probe()])
            [worker] = pool.find("feedermarket_workers")
            assert worker.pid == first.pid
            worker.kill()
            pool.wait_for("worker 1 stopped")

            def stop_during_the_last(progress):
                if progress.done == 1:
                    eventually(lambda: started(journal))
                    pool.process.terminate()

            tasks = [Probe(), Probe(text="last", seconds=1, journal=journal)]
            assert Runner(executor, stop_during_the_last).run("next", tasks)[1].text == "last"
            assert pool.wait() == 0
            assert alive(pool.descendants()) == []
