"""A run taken out of the services: computed again from its frozen inputs, or written as files."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from feedermarket.api.auctions import AuctionInputs
from feedermarket.api.outcomes import Outcome
from feedermarket.api.runs import DayAheadInputs, Run, RunFailure, RunInputs
from feedermarket.api.status import StateError
from feedermarket.client.operations import clearing
from feedermarket.client.plans import Plan
from feedermarket.core.errors import InfeasibleError
from feedermarket.core.software import other_versions
from feedermarket.dayahead.results import DayResult
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket.formats.files import FilePath

MAX_DIFFERENCES = 1000
# What is said about an outcome, which another build may word otherwise or not have said at all.
_COMMENTARY = frozenset(
    {"warnings", "advice", "message", "text", "bids", "penalty_part", "unmetered", "worst_breach"}
)


@dataclass(frozen=True)
class Difference:
    """A value that a replay did not reproduce. None stands for one that is absent."""

    # A path into the outcome's JSON, such as `periods[3].dlmp.18`.
    where: str
    stored: Any
    replayed: Any


@dataclass(frozen=True)
class Replay:
    """How a replay compares with its run, to the last bit."""

    difference_count: int
    # The first `MAX_DIFFERENCES`.
    differences: tuple[Difference, ...]
    # The run's version and the replay's, of each package for which they differ.
    software: dict[str, tuple[str, str]]

    @property
    def same(self) -> bool:
        return not self.difference_count


@dataclass(frozen=True)
class FrozenRun:
    """All that the services keep of a run."""

    run: Run
    inputs: RunInputs
    # None unless the run succeeded.
    outcome: Outcome | None = None
    # The published clearing, if the run settles one.
    cleared: Outcome | None = None

    def replay(
        self, *, executor: Executor | None = None, on_progress: OnProgress | None = None
    ) -> Replay:
        """Compute the run again here, and compare. An infeasible one must fail in the same way."""
        failure = self.run.failure
        stored = self.outcome or (failure if failure and failure.shortfalls else None)
        if stored is None:
            raise StateError(
                f"run {self.run.id} has no outcome to compare with: its state is {self.run.state}"
            )
        replayed: Outcome | RunFailure
        try:
            replayed = self._repeatable().compute(self.cleared, executor, on_progress)
        except InfeasibleError as error:
            replayed = RunFailure.of(error).abridged()
        if isinstance(stored, DayResult) and isinstance(replayed, DayResult):
            replayed = _as_if_timed(replayed, stored)
        software = other_versions(self.run.versions)
        skipped = _COMMENTARY if "feedermarket" in software else frozenset()
        found = _differences(
            "", stored.model_dump(mode="json"), replayed.model_dump(mode="json"), skipped
        )
        first = tuple(islice(found, MAX_DIFFERENCES))
        return Replay(len(first) + sum(1 for _ in found), first, software)

    def export(self, directory: FilePath) -> list[Path]:
        """Write the files from which the commands that need no server give the run's outcome."""
        from feedermarket.client.operations.export import write_inputs

        return write_inputs(Path(directory), self._repeatable())

    def _repeatable(self) -> DayAheadInputs | AuctionInputs:
        """The inputs, with a limit on time replaced by the rounds that the clearing got through."""
        inputs, day = self.inputs.given, self.cleared or self.outcome
        if isinstance(inputs, AuctionInputs):
            return inputs
        certificate = day.certificate if isinstance(day, DayResult) else None
        if not (inputs.options.time_limit and certificate and certificate.rounds):
            return inputs
        limits: dict[str, int | None] = {"time_limit": None}
        if certificate.stopped_by == "time_limit":
            limits["max_rounds"] = certificate.rounds
        return inputs.model_copy(update={"options": inputs.options.model_copy(update=limits)})


def get_frozen_run(run_id: str) -> Plan[FrozenRun]:
    """A run with its inputs and outcome, to `replay` or `export`."""
    run = yield from clearing.get_run(run_id)
    inputs = yield from clearing.get_run_inputs(run_id)
    outcome = cleared = None
    if run.state == "succeeded":
        outcome = yield from clearing.get_run_outcome(run_id)
    if run.stage == "settlement":
        cleared = yield from clearing.get_run_outcome(run.versions["clearing_run"])
    return FrozenRun(run, inputs, outcome, cleared)


def _as_if_timed(replayed: DayResult, stored: DayResult) -> DayResult:
    """A replay, less the traces of counting rounds where its run watched the clock."""
    limits = {"time_limit": stored.options.time_limit, "max_rounds": stored.options.max_rounds}
    update: dict[str, object] = {"options": replayed.options.model_copy(update=limits)}
    ours, theirs = replayed.certificate, stored.certificate
    if ours and theirs and (ours.stopped_by, theirs.stopped_by) == ("max_rounds", "time_limit"):
        update["certificate"] = ours.model_copy(update={"stopped_by": "time_limit"})
        update["warnings"] = tuple(
            warning.replace("max rounds reached", "time limit reached")
            for warning in replayed.warnings
        )
    return replayed.model_copy(update=update)


def _differences(
    where: str, stored: Any, replayed: Any, skipped: frozenset[str]
) -> Iterator[Difference]:
    if stored == replayed:
        return
    if isinstance(stored, dict) and isinstance(replayed, dict):
        for key in (key for key in stored | replayed if key not in skipped):
            path = f"{where}.{key}" if where else key
            yield from _differences(path, stored.get(key), replayed.get(key), skipped)
    elif isinstance(stored, list) and isinstance(replayed, list):
        for index, pair in enumerate(zip_longest(stored, replayed)):
            yield from _differences(f"{where}[{index}]", pair[0], pair[1], skipped)
    else:
        yield Difference(where, stored, replayed)
