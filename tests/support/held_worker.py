"""A worker that, while a file exists, stops in the middle of a run with a task in hand."""

import os
import sys
import time
from pathlib import Path

from feedermarket.execution.tasks import run_payload
from feedermarket_workers import worker
from feedermarket_workers.launch import BROKER_VARIABLE


def held(payload):
    hold = Path(sys.argv[1])
    # Replications come after the sample problems and before validation and settlement.
    if b":ReplicationTask\n" in payload:
        while hold.exists():
            hold.with_suffix(".reached").touch()
            time.sleep(0.02)
    return run_payload(payload)


if __name__ == "__main__":
    worker.run_payload = held
    worker.Worker(os.environ[BROKER_VARIABLE]).serve()
