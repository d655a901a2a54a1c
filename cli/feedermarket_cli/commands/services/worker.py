"""`feedermarket worker`."""

import logging
import os
from contextlib import suppress

import click

from feedermarket.core import logs
from feedermarket_cli.supervising import (
    interruptible,
    log_format_flag,
    log_level_flag,
    supervise,
    workers_flag,
)

_log = logging.getLogger(__name__)

# Within the 10 s that container engines allow before they kill.
_GRACE_S = 8


@click.command("worker")
@click.option(
    "--broker",
    required=True,
    envvar="FEEDERMARKET_BROKER_URL",
    show_envvar=True,
    metavar="URL",
    help="The Redis that carries the work, such as redis://HOST:6379/0.",
)
@workers_flag
@log_format_flag
@log_level_flag
def command(broker: str, workers: int, log_format: str, log_level: str) -> None:
    """Run a pool of Celery workers until interrupted.

    They wait for a broker that is away, and one that dies is started again. A task that is cut
    short goes to another worker.
    """
    from feedermarket_workers.board import public_address
    from feedermarket_workers.launch import LOG_FORMAT_VARIABLE, LOG_LEVEL_VARIABLE, start_workers
    from feedermarket_workers.processes import ProcessGroup

    address = public_address(broker)
    logs.configure("worker", level=log_level, as_json=log_format == "json")
    # For the worker processes to inherit.
    os.environ.update({LOG_FORMAT_VARIABLE: log_format, LOG_LEVEL_VARIABLE: log_level})
    _log.info("starting workers: %d, on %s", workers, address)
    with interruptible(), suppress(KeyboardInterrupt), ProcessGroup() as group:
        start_workers(group, broker, workers, grace_s=_GRACE_S)
        supervise(group, _log.warning)
