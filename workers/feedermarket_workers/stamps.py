"""What travels with a payload.

The caller's software versions do, so that a run's record of them is true. So do its log fields, so
that a worker's lines name the run.
"""

import json
from collections.abc import Mapping
from typing import NamedTuple

from feedermarket.core.logs import bound_fields
from feedermarket.core.software import conflicts, required_versions
from feedermarket.execution.worker import WorkerError


class Stamp(NamedTuple):
    versions: dict[str, str]
    log_fields: dict[str, str]

    def check_versions(self) -> None:
        """Refuse a task from which this worker might compute other numbers than its caller."""
        if others := conflicts(self.versions):
            found = ", ".join(
                f"{name} {ours}, not {theirs}" for name, (theirs, ours) in others.items()
            )
            raise WorkerError(
                f"the worker has {found}; give workers the same versions as their caller"
            )


def stamped(payload: bytes, more_versions: Mapping[str, str]) -> bytes:
    stamp = Stamp({**required_versions(), **more_versions}, bound_fields())
    return json.dumps(stamp._asdict()).encode() + b"\n" + payload


def unstamped(body: bytes) -> tuple[Stamp, bytes]:
    head, _, payload = body.partition(b"\n")
    fields = json.loads(head)
    return Stamp(fields["versions"], fields["log_fields"]), payload
