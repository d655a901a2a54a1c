"""`feedermarket up`."""

from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.supervising import interruptible, supervise, workers_flag
from feedermarket_cli.terminal import complain, printable

if TYPE_CHECKING:
    from feedermarket_cli.stack import Stack


@click.command("up")
@click.option(
    "--data",
    type=Path,
    default="feedermarket-data",
    show_default=True,
    metavar="DIR",
    help="Folder for the databases, tokens and logs, which is kept.",
)
@workers_flag
@click.option(
    "--port",
    type=click.IntRange(0, 65532),
    metavar="PORT",
    help="First of the services' four ports; 0 for any free ones.  [default: the client's own]",
)
@click.option(
    "--gateway-port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Of the console and OpenADR; 0 for any.  [default: 8061 if it is free]",
)
def command(data: Path, workers: int, port: int | None, gateway_port: int | None) -> None:
    """Run the whole stack on this machine until interrupted.

    The four services and the gateway listen on loopback, and the records are in SQLite. Workers
    take their tasks from an embedded Redis-compatible server. A process that dies is started again.
    The operator's token is made on the first start, in a file of the data folder that only you can
    read.
    """
    from feedermarket.api.methods import Addresses
    from feedermarket_cli.stack import USUAL_GATEWAY_PORTS, PortError, running_stack

    first_port = int(Addresses().network.rpartition(":")[2]) if port is None else port
    usual = [0] if port == 0 else USUAL_GATEWAY_PORTS
    gateway_ports = usual if gateway_port is None else [gateway_port]
    start = partial(running_stack, workers=workers, data=data, gateway_ports=gateway_ports)
    with interruptible(), suppress(KeyboardInterrupt), ExitStack() as cleanup:
        try:
            stack = cleanup.enter_context(start(port=first_port))
        except PortError as error:
            if port is not None:
                raise
            stack = cleanup.enter_context(start())
            complain("Warning", f"{error}; using other ports than the client's defaults")
        click.echo(printable(_directions(stack, data, workers)))
        supervise(stack.processes)
    click.echo("Stopped.", err=True)


def _directions(stack: "Stack", data: Path, workers: int) -> str:
    from dataclasses import asdict

    rows = {
        **asdict(stack.addresses),
        "gateway": stack.gateway_url,
        "broker": stack.broker_url,
        "workers": workers,
        "data": data.absolute(),
        "logs": stack.logs,
        "exchange": stack.exchange,
        "token": stack.operator_token_file,
    }
    return "\n".join(
        [
            *(f"{name:<9} {value}" for name, value in rows.items()),
            "",
            f"In a browser: open {stack.gateway_url}, and sign in with what the token file holds.",
            "From Python, as the operator:",
            "  from feedermarket.client import Connection",
            f"  client = Connection.find({str(data.absolute())!r}).client()",
            "To clear a file on these workers:",
            f"  feedermarket clear CASE --out DIR --broker {stack.broker_url}",
            "",
            "Feedermarket is ready. Press Ctrl-C to stop.",
        ]
    )
