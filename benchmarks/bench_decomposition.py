"""The baseline's sample problem by decomposition: mpi-sppy's L-shaped method, and plain Benders.

Both keep a few scenarios whole in the master, from the least sunny to the most, and get their
models free of charge, as the baseline does.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import baseline
from benchmarks.bench_dayahead import cold_median
from benchmarks.measure import in_fresh_process, print_table, run_peer
from benchmarks.two_stage import Outcome, TwoStage, benders

# In money, as our own cost is held to the baseline's.
ACCURACY = 1e-4
IN_MASTER, IN_BUNDLE = 5, 5
# As a multiple of B.
PATIENCE = 10
SPPY = "mpi-sppy==0.14.0 mpi4py==4.1.2 mpich==5.0.2 highspy==1.16.1 pyomo==6.11.0"


def run():
    full = baseline.measured()
    print_table(
        f"The baseline's sample problem, to within {ACCURACY:g} of its cost; one core",
        ("Method", "Time", "Against B", "Against ours", "Iterations", "Off the optimum by"),
        _rows(full),
    )


def _rows(full):
    ours_s, _, cost = cold_median(baseline.SAMPLES)

    def row(method, seconds, iterations, cost, converged):
        taken = f"{seconds:.3g} s" if converged else f"NOT CONVERGED, stopped at {seconds:.0f} s"
        ratios = f"{seconds / full.seconds:.2g} ×", f"{seconds / ours_s:,.0f} ×"
        return method, taken, *ratios, iterations, f"{abs(cost - full.cost):.0e}"

    yield row("HiGHS on the full LP (B)", full.seconds, "", full.cost, True)
    yield row("Feedermarket, cold, to prices", ours_s, "", cost, True)
    for method, solve in (
        ("Multi-cut Benders on HiGHS", by_benders),
        ("mpi-sppy, L-shaped", by_sppy),
    ):
        yield row(method, *in_fresh_process(solve, baseline.SAMPLES, PATIENCE * full.seconds))


def by_benders(samples, limit_s):
    program, in_master, _ = _split(samples)
    return benders(program, in_master, ACCURACY, limit_s)


def by_sppy(samples, limit_s):
    program, in_master, others = _split(samples)
    bundles = [others[first : first + IN_BUNDLE] for first in range(0, len(others), IN_BUNDLE)]
    arrays = program._asdict()
    matrix = arrays.pop("matrix")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.npz")
        np.savez(path, **arrays, starts=matrix.indptr, columns=matrix.indices, values=matrix.data)
        job = {"path": str(path), "bundles": [*bundles, in_master], "limit_s": limit_s}
        return Outcome(**run_peer(SPPY, "sppy_lshaped.py", json.dumps(job)))


def _split(samples):
    """The program, the scenarios for its master, and the others in order of their output."""
    problem = baseline.problem(samples)
    order = np.argsort(problem.posed().periods[0].output_mw.sum(axis=1))
    chosen = np.linspace(0, samples - 1, IN_MASTER).round().astype(int)
    return TwoStage.of(problem), order[chosen].tolist(), np.delete(order, chosen).tolist()
