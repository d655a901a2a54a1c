"""The command line as a process of its own, and what it starts."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from feedermarket.api.methods import SERVICES, Addresses
from feedermarket.client import Connection
from tests.support.broker import alive, eventually

QUICK_FLAGS = ["--samples=10", "--iterations=1", "--replications=2", "--validation-samples=20"]


class Command:
    """A running `feedermarket` command, whose output goes to files in a folder."""

    def __init__(self, folder, arguments, env):
        folder.mkdir(exist_ok=True)
        self._stdout, self._stderr = folder / "stdout", folder / "stderr"
        self._seen = set()
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "feedermarket_cli", *map(str, arguments)],
                cwd=folder,
                env={**os.environ, **env},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )
        self._root = psutil.Process(self.process.pid)

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    def descendants(self):
        """Every process that it has been seen to start, dead or alive."""
        with suppress(psutil.NoSuchProcess):
            self._seen.update(self._root.children(recursive=True))
        return self._seen

    def find(self, *words):
        """Its live descendants with all of some words in their command lines."""
        found = []
        for process in alive(self.descendants()):
            with suppress(psutil.NoSuchProcess):
                if set(words) <= set(process.cmdline()):
                    found.append(process)
        return found

    def wait_for(self, text):
        def printed():
            self.descendants()
            exited = self.process.poll() is not None
            found = text in self.stdout + self.stderr
            assert found or not exited, self.stderr
            return found

        eventually(printed, 120)
        self.descendants()

    def wait(self):
        for _ in range(600):
            self.descendants()
            with suppress(subprocess.TimeoutExpired):
                return self.process.wait(0.5)
        raise AssertionError("the command never ended")

    def directions(self):
        """The table that `up` prints once it is ready."""
        self.wait_for("is ready")
        return dict(row.split(maxsplit=1) for row in self.stdout.split("\n\n")[0].splitlines())

    def addresses(self):
        table = self.directions()
        return Addresses(**{name: table[name] for name in SERVICES})

    def client(self):
        """The operator's client of what `up` runs."""
        return Connection.find(self.directions()["data"]).client()


@contextmanager
def launched(folder, *arguments, **env):
    """A command that is ended after the block, with all that it started."""
    command = Command(folder, arguments, env)
    try:
        yield command
    finally:
        family = command.descendants()
        command.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            command.process.wait(15)
        command.process.kill()
        for process in alive(family):
            with suppress(psutil.NoSuchProcess):
                process.kill()
