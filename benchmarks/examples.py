"""The examples, cleared by the command on two cores. Benchmarks in one run share each clearing."""

import tempfile
from functools import cache
from pathlib import Path

from benchmarks.measure import run_command
from feedermarket import load_auction, load_example
from feedermarket.formats.documents import write_document


@cache
def cleared(name, model, *flags):
    command, load = ("auction", load_auction) if "auction" in name else ("clear", load_example)
    return run_on(command, load(name).model_copy(update={"network_model": model}), *flags)


def run_on(command, market, *flags, workers=2):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "market.json")
        write_document(path, market.model_dump(mode="json", exclude_none=True))
        return run_command(command, path, "--workers", workers, *flags)
