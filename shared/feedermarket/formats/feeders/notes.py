"""The sentences that tell a user what an import approximated or dropped."""

from collections.abc import Iterable, Mapping

from feedermarket.core.errors import listed

# How a note begins which is a warning: the feeder does not solve as its source did.
DIFFERS = "The feeder differs from OpenDSS's own solution"


def listing_notes(done_to: Mapping[str, Iterable[object]]) -> list[str]:
    """For each thing that was done, a note that names to what; none if it was done to nothing."""
    names = {done: listed(map(str, things)) for done, things in done_to.items()}
    return [f"{done}: {text}." for done, text in names.items() if text]


def netting_notes(netted_mw: Mapping[str, float]) -> list[str]:
    done = f"Netted {sum(netted_mw.values()):.4g} MW of generation against load"
    return listing_notes({done: netted_mw})
