"""What a calendar takes from outside, and sends there.

Files stay within one folder, since whoever holds an operator's token need not own the machine.
"""

import http.client
import os
import urllib.request
from datetime import date
from pathlib import Path

from feedermarket.api.calendar import Calendar, PriceSource, file_of
from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket.core.horizon import Horizon
from feedermarket.formats.files import write_files
from feedermarket.formats.iso.live import fetch_prices_for
from feedermarket.formats.iso.live.web import opener_for

TOKEN_VARIABLE = "FEEDERMARKET_PURCHASE_TOKEN"
_TIMEOUT_S = 10


def check_reachable(calendar: Calendar, folder: Path | None) -> None:
    source = calendar.wholesale_prices or PriceSource.model_construct()
    files = source.file, calendar.forecast_file, calendar.meter_file, calendar.purchase_file
    if any(files) and folder is None:
        raise InputError(
            "the calendar names files, so start the clearing service with --exchange DIR"
        )
    for field, url in ("wholesale_prices.url", source.url), ("purchase_url", calendar.purchase_url):
        try:
            if url is not None:
                opener_for(url)
        except InputError as error:
            raise InputError([Problem(field, str(error))]) from None


def path_of(folder: Path | None, pattern: str, day: date) -> Path:
    if folder is None:
        raise FeedermarketError("the clearing service was started without --exchange DIR")
    return folder / file_of(pattern, day)


def mark_of(path: Path) -> str | None:
    """Something that changes when a file does. None if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return None
    return f"{status.st_size}:{status.st_mtime_ns}"


def fetch(source: PriceSource, horizon: Horizon) -> tuple[float, ...]:
    assert source.publisher and source.location
    return fetch_prices_for(source.publisher, source.location, horizon, url=source.url)


def write_purchase(path: Path, purchase: str) -> None:
    write_files(path.parent, {path.name: purchase.encode()})


def post_purchase(url: str, purchase: str, run_id: str) -> None:
    """After a crash it may be sent twice, and the key lets the receiver tell."""
    headers = {"Content-Type": "text/csv", "Idempotency-Key": run_id, "User-Agent": "feedermarket"}
    if token := os.environ.get(TOKEN_VARIABLE, "").strip():
        if not (token.isascii() and token.isprintable()):
            raise InputError("must be printable ASCII", TOKEN_VARIABLE)
        headers["Authorization"] = f"Bearer {token}"
    request = urllib.request.Request(url, purchase.encode(), headers)
    try:
        with opener_for(url).open(request, timeout=_TIMEOUT_S) as response:
            status = response.status
    except (OSError, http.client.HTTPException) as error:
        raise FeedermarketError(
            f"{url} gave no answer: {getattr(error, 'reason', error)}"
        ) from None
    if not 200 <= status < 300:
        raise FeedermarketError(f"{url} answered with status {status}")
