"""`feedermarket health`."""

import os
from pathlib import Path

import click

from feedermarket.core.errors import FeedermarketError


@click.command("health")
@click.argument("address", required=False, envvar="FEEDERMARKET_LISTEN", metavar="[HOST:PORT]")
@click.option(
    "--ca-file",
    type=Path,
    envvar=["FEEDERMARKET_CA_FILE", "FEEDERMARKET_TLS_CERT_FILE"],
    show_envvar=True,
    metavar="PEM",
    help="Use TLS, and trust these certificates.",
)
@click.option("--broker", metavar="URL", help="Ask instead whether this Redis has a live worker.")
@click.option("--gateway", is_flag=True, help="The address is the gateway's.")
def command(address: str | None, ca_file: Path | None, broker: str | None, gateway: bool) -> None:
    """Exit with 0 if a service is serving, and with 1 if not.

    It needs no token. The address is by default FEEDERMARKET_LISTEN; without that, the workers of
    FEEDERMARKET_BROKER_URL are checked.
    """
    if address and not broker:
        _check_service(address, ca_file, gateway)
    elif not gateway and (broker := broker or os.environ.get("FEEDERMARKET_BROKER_URL")):
        _check_workers(broker)
    else:
        raise click.UsageError("give a service's HOST:PORT, or --broker")
    click.echo("healthy")


def _check_service(address: str, ca_file: Path | None, gateway: bool) -> None:
    from feedermarket_cli.probe import is_gateway_serving, is_serving

    host, _, port = address.rpartition(":")
    if host in ("0.0.0.0", "[::]"):
        address = f"localhost:{port}"
    if not (is_gateway_serving if gateway else is_serving)(address, ca_file):
        raise FeedermarketError(f"no service is serving at {address}")


def _check_workers(broker: str) -> None:
    from feedermarket_workers.executor import CeleryExecutor

    with CeleryExecutor(broker) as executor:
        if not executor.workers():
            raise FeedermarketError("no worker is connected to the broker")
