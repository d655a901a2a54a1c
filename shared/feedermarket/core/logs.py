"""The services' and workers' log lines, which say what run, market and call they are about."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

_fields: ContextVar[Mapping[str, str]] = ContextVar("log_fields", default=MappingProxyType({}))


@contextmanager
def bound(**fields: str) -> Iterator[None]:
    """Add fields to every line that this thread or task logs inside the block."""
    before = _fields.set({**_fields.get(), **fields})
    try:
        yield
    finally:
        _fields.reset(before)


def bound_fields() -> dict[str, str]:
    """The fields that are bound here, for another process to bind in its turn."""
    return dict(_fields.get())


def configure(service: str, *, level: str = "info", as_json: bool = True) -> None:
    """Send the process's log to standard error. Libraries are heard only when they warn."""
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(service, as_json=as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("feedermarket_cli", "feedermarket_services", "feedermarket_workers"):
        logging.getLogger(package).setLevel(level.upper())


class Formatter(logging.Formatter):
    """One JSON object to a line, or the same for people."""

    def __init__(self, service: str, *, as_json: bool = True) -> None:
        super().__init__()
        self._service = service
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:
            fields = "".join(f" {name}={value!r}" for name, value in _fields.get().items())
            return f"{time} {record.levelname} {record.getMessage()}{fields}\n{trace}".rstrip()
        line = {
            "time": time,
            "level": record.levelname.lower(),
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
            **_fields.get(),
        }
        return json.dumps((line | {"exception": trace}) if trace else line)
