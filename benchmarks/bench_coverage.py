"""How often the certificates are true, on a market whose optimum is known in closed form."""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.measure import print_table
from tests.support.markets import newsvendor, shared_store
from tests.support.markets.newsvendor import CLAIMS

RUNS = 200
_BINDING, _SLACK = {"beta": 0.9, "epsilon": 0.15}, {"beta": 0.5, "epsilon": 0.15}
_CUTS = {"decomposition": "cuts"}
_EXPERIMENTS = {
    "`paired`, policy binding": _BINDING,
    "`paired`, policy slack": _SLACK,
    "`paired`, policy slack, a day of three periods": {**_SLACK, "periods": 3},
    "`paired`, policy slack, from N = 10 to a target gap": {
        **_SLACK,
        "samples": 10,
        "target_gap": 2e-4,
    },
    "`paired`, policy binding, three periods that a store links": {**_BINDING, "linked": True},
    "`paired`, policy slack, three periods that a store links": {**_SLACK, "linked": True},
    "`paired` by cuts, policy binding": {**_BINDING, **_CUTS},
    "`paired` by cuts, policy slack": {**_SLACK, **_CUTS},
    "`paired` by cuts, policy slack, three periods that a store links": {
        **_SLACK,
        **_CUTS,
        "linked": True,
    },
    "`paper`, policy binding": {**_BINDING, "method": "paper"},
    "`paper`, policy slack": {**_SLACK, "method": "paper"},
}


def run():
    with ProcessPoolExecutor() as pool:
        counts = pool.map(_experiment, _EXPERIMENTS.values())
        print_table(
            f"Runs out of {RUNS} in which each claim held, at 95% confidence and N = 100",
            ("Experiment", *CLAIMS),
            ((name, *held) for name, held in zip(_EXPERIMENTS, counts, strict=True)),
        )


def _experiment(settings):
    market = shared_store if settings.pop("linked", False) else newsvendor
    held = market.claims_held(runs=RUNS, **{"samples": 100, **settings})
    return [held[claim] for claim in CLAIMS]
