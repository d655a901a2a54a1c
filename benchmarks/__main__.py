"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all, and prints their tables."""

import importlib
import os
import platform
import sys
from pathlib import Path

from feedermarket.execution.worker import usable_cores, use_one_thread

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def main(names):
    if unknown := set(names).difference(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    use_one_thread()
    print(
        f"{usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"load average {os.getloadavg()[0]:.1f} at the start"
    )
    for name in names or NAMES:
        importlib.import_module(f"benchmarks.bench_{name}").run()


if __name__ == "__main__":
    main(sys.argv[1:])
