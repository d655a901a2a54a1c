"""Child processes that never outlive their parent, on Linux and macOS."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from feedermarket.core.errors import FeedermarketError

# The leader of the children's process group. Its input ends when the parent does, even by SIGKILL.
_REAPER = """
trap '' HUP INT TERM
read _
kill -s TERM 0
sleep 1
rm -rf -- "$1"
kill -s KILL 0
"""
# A Unix socket's path has room for 103 bytes on macOS.
_MAX_TEMP_PATH = 60
_START_TIMEOUT_S = 120
# A child that dies this often within this time is beyond a restart.
_MAX_DEATHS, _DEATH_WINDOW_S = 10, 30
_LOG_LINES_SHOWN = 10


class ProcessError(FeedermarketError):
    """A child process does not start, or keeps dying."""


def python_module(name: str, *arguments: str) -> list[str]:
    """The command that runs a module in this interpreter, whatever the working folder holds."""
    return [sys.executable, "-P", "-m", name, *arguments]


@dataclass
class Child:
    """A process that can be started again. Without a `log` it shares the parent's output."""

    name: str
    command: Sequence[str]
    env: Mapping[str, str] = field(repr=False)
    log: Path | None
    grace_s: float
    group_id: int
    process: subprocess.Popen[bytes] = field(init=False)
    deaths: list[float] = field(default_factory=list)

    def start(self) -> None:
        with ExitStack() as files:
            output = files.enter_context(self.log.open("ab")) if self.log else None
            self.process = subprocess.Popen(
                self.command,
                env={**os.environ, **self.env},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=self.group_id,
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def error(self, what: str) -> ProcessError:
        """An error that ends with the child's last words."""
        lines = self.log.read_text(errors="replace").splitlines() if self.log else []
        last_words = "".join(f"\n  {line}" for line in lines[-_LOG_LINES_SHOWN:])
        return ProcessError(f"{self.name} {what}{':' if lines else ''}{last_words}")


class ProcessGroup:
    """Children, and a `scratch` folder with a short path that only this user can enter.

    All are removed on leaving the context, or within about a second of the parent's death. Ctrl-C
    does not reach the children, so the parent can stop them in order.
    """

    def __init__(self) -> None:
        self.children: dict[str, Child] = {}
        temp = tempfile.gettempdir()
        usable = len(os.fsencode(temp)) <= _MAX_TEMP_PATH and not set(temp) & set("%?#;")
        self.scratch = Path(
            tempfile.mkdtemp(prefix="feedermarket-", dir=temp if usable else "/tmp")
        )
        self._reaper = subprocess.Popen(
            ["/bin/sh", "-c", _REAPER, "feedermarket-reaper", self.scratch],
            env={"PATH": os.defpath},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(
        self,
        name: str,
        command: Sequence[str],
        *,
        env: Mapping[str, str] | None = None,
        log: Path | None = None,
        grace_s: float = 0,
    ) -> Child:
        """Start a child, which will get `grace_s` between SIGTERM and SIGKILL."""
        child = Child(name, command, env or {}, log, grace_s, self._reaper.pid)
        child.start()
        self.children[name] = child
        return child

    def wait_until(self, ready: Callable[[], bool], child: Child) -> None:
        """Wait for a child to be ready, and fail at once if it or any other exits."""
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not ready():
            for other in self.children.values():
                if other.process.poll() is not None:
                    raise other.error("did not start")
            if time.monotonic() > deadline:
                raise child.error(f"was not ready within {_START_TIMEOUT_S} s")
            time.sleep(0.02)

    def revive(self) -> list[str]:
        """Start again the children that have died, and return their names."""
        now = time.monotonic()
        dead = [child for child in self.children.values() if child.process.poll() is not None]
        for child in dead:
            child.deaths = [*(t for t in child.deaths if now - t < _DEATH_WINDOW_S), now]
            if len(child.deaths) >= _MAX_DEATHS:
                raise child.error("keeps stopping")
            child.start()
        return [child.name for child in dead]

    def close(self) -> None:
        """Stop the children. Those with no grace go last, so the others may still use them."""
        if self._reaper.returncode is not None:
            return
        try:
            graceful = [child for child in self.children.values() if child.grace_s]
            for child in graceful:
                child.process.terminate()
            began = time.monotonic()
            for child in graceful:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(max(began + child.grace_s - time.monotonic(), 0))
        finally:
            with suppress(ProcessLookupError, PermissionError):  # All have exited already.
                os.killpg(self._reaper.pid, signal.SIGKILL)
            for child in self.children.values():
                child.kill()
            self._reaper.communicate()
            shutil.rmtree(self.scratch, ignore_errors=True)
