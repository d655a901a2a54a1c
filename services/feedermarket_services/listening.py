"""What a service and the gateway share as processes that listen."""

import asyncio
import signal
from contextlib import AbstractAsyncContextManager
from pathlib import Path

import uvloop

from feedermarket.api.methods import is_loopback
from feedermarket.core.errors import InputError


def until_signalled(running: AbstractAsyncContextManager[object]) -> None:
    """Stay inside a block until SIGTERM or SIGINT. Call it from the main thread."""

    async def stay() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with running:
            await stop.wait()

    # Its event loop saves about a tenth of the cost of a bid.
    uvloop.run(stay())


def check_privacy(
    listen: str, cert_file: Path | None, key_file: Path | None, allow_insecure: bool
) -> None:
    """Refuse to listen in plain text beyond loopback, unless that was asked for."""
    if bool(cert_file) != bool(key_file):
        raise InputError("TLS needs both a certificate and its key")
    if not (cert_file or allow_insecure or is_loopback(listen)):
        raise InputError(
            f"{listen!r} is not a loopback host:port, so tokens and bids would cross the "
            "network in the clear; give --tls-cert and --tls-key, or else --allow-insecure"
        )
