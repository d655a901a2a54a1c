"""What a radial import simplifies: shunts, branches in parallel, and ratings."""

import math
from collections.abc import Iterator
from dataclasses import replace

from feedermarket.core.errors import InputError, listed
from feedermarket.formats.feeders.circuit import Link, Node
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.grid.equipment import Capacitor

RATING_POWER_FACTOR = 0.9
# However a branch's nominal flow leans, it keeps some room for both kinds of power.
_POWER_FACTOR_RANGE = 0.3, 0.99
_NO_IMPEDANCE_PU = 1e-18


def lump_shunts(
    nodes: dict[str, Node], links: list[Link], base_mva: float, notes: list[str]
) -> None:
    if buses := [node.id for node in nodes.values() if node.shunt_mvar]:
        what = "capacitors, reactors and the charging of lines open at one end"
        notes.append(f"Held {what} at their Mvar at 1 pu: buses {listed(buses)}.")
    charging_mvar = 0.0
    for link in links:
        for bus, share in ((link.from_bus, 0.5 / link.tap**2), (link.to_bus, 0.5)):
            nodes[bus].shunt_mw += share * link.g_pu * base_mva
            nodes[bus].shunt_mvar += share * link.b_pu * base_mva
            charging_mvar += share * link.b_pu * base_mva
    if charging_mvar:
        notes.append(
            f"Made line charging and magnetising, {charging_mvar:.4g} Mvar at 1 pu, "
            "constant shunts at the ends of each branch."
        )
    if drawn_mw := sum(node.shunt_mw for node in nodes.values()):
        notes.append(f"Added shunt and no-load losses, {drawn_mw:.4g} MW, to the nominal load.")


def merge_parallels(
    nodes: dict[str, Node], feeding: dict[str, list[Link]], notes: list[str]
) -> dict[str, Link]:
    """A copy of the one link that feeds each bus."""
    links = {
        bus: _merged([_rated_in_mva(link, nodes[link.from_bus].kv) for link in parallel])
        if len(parallel) > 1
        else replace(parallel[0])
        for bus, parallel in feeding.items()
        if parallel
    }
    groups = [parallel for parallel in feeding.values() if len(parallel) > 1]
    if groups:
        names = listed(" with ".join(link.id for link in parallel) for parallel in groups)
        notes.append(f"Merged parallel branches, rated so that none is overloaded: {names}.")
    regulated = [group for group in groups if any(link.regulator for link in group)]
    ganged = [group for group in regulated if all(link.regulator for link in group)]
    done_to = {
        "Averaged unequal taps, without their circulating current": filter(_taps_differ, groups),
        "Moved the taps of parallel transformers together, by the relay of the first": ganged,
        "Held the taps of parallel branches of which only some are regulated": (
            group for group in regulated if group not in ganged
        ),
    }
    notes += listing_notes({done: [own[0].id for own in found] for done, found in done_to.items()})
    return links


def _rated_in_mva(link: Link, kv: float) -> Link:
    by_current = link.rating_a and math.sqrt(3) * kv * link.rating_a / 1000
    least = min(filter(None, [link.rating_mva, by_current]), default=None)
    return replace(link, rating_mva=least, rating_a=None)


def _aligned(parallel: list[Link]) -> Iterator[tuple[complex, float]]:
    """The impedance and tap of each link, were it written the same way round as the first."""
    for link in parallel:
        z = complex(link.r_pu, link.x_pu)
        same_way = link.from_bus == parallel[0].from_bus
        yield (z, link.tap) if same_way else (z * link.tap**2, 1 / link.tap)


def _taps_differ(parallel: list[Link]) -> bool:
    taps = [tap for _, tap in _aligned(parallel)]
    return not math.isclose(min(taps), max(taps))


def _merged(parallel: list[Link]) -> Link:
    """One link for several. The flow divides by admittance, so the first to fill sets the limit."""
    impedances, taps = zip(*_aligned(parallel), strict=True)
    # A closed switch takes the whole flow from a line beside it.
    switches = [abs(z) < _NO_IMPEDANCE_PU for z in impedances]
    admittances = switches if any(switches) else [1 / z for z in impedances]
    total = sum(admittances)
    if not total:
        raise InputError(f"parallel branches {listed(link.id for link in parallel)} resonate")
    shares = [abs(y / total) for y in admittances]

    def joint(key: str) -> float | None:
        limits = zip((getattr(link, key) for link in parallel), shares, strict=True)
        return min(
            (mva / share for mva, share in limits if mva is not None and share), default=None
        )

    z = 0j if any(switches) else 1 / total
    return replace(
        parallel[0],
        r_pu=max(z.real, 0.0),
        x_pu=z.imag,
        tap=sum(shares) / sum(share / tap for share, tap in zip(shares, taps, strict=True)),
        rating_mva=joint("rating_mva"),
        max_mw=joint("max_mw"),
        max_mvar=joint("max_mvar"),
        regulator=parallel[0].regulator if all(link.regulator for link in parallel) else None,
    )


def split_ratings(
    nodes: dict[str, Node], links: dict[str, Link], capacitors: list[Capacitor], notes: list[str]
) -> None:
    """Turn each circle of MVA into a box of MW and Mvar whose corners lie on it.

    `links` are by the bus that each feeds, parents first.
    """
    flow = {
        node.id: complex(node.load_mw + node.shunt_mw, node.load_mvar - node.shunt_mvar)
        for node in nodes.values()
    }
    for capacitor in capacitors:
        if capacitor.on and capacitor.bus and capacitor.mvar:
            flow[capacitor.bus] -= 1j * capacitor.mvar
    leaning, is_split = [], False
    for bus, link in reversed(links.items()):
        flow[link.from_bus if link.to_bus == bus else link.to_bus] += flow[bus]
        if (mva := _rated_in_mva(link, nodes[link.from_bus].kv).rating_mva) is None:
            continue
        link.rating_mva, link.rating_a, is_split = None, None, True
        factor, p, q = RATING_POWER_FACTOR, abs(flow[bus].real), abs(flow[bus].imag)
        if p > mva * factor or q > mva * math.sqrt(1 - factor**2):
            low, high = _POWER_FACTOR_RANGE
            factor = min(max(p / math.hypot(p, q), low), high)
            leaning.append(link.id)
        for key, limit in (("max_mw", mva * factor), ("max_mvar", mva * math.sqrt(1 - factor**2))):
            stated = getattr(link, key)
            setattr(link, key, limit if stated is None else min(limit, stated))
    if is_split:
        but = f", or at the nominal flow's own on {listed(reversed(leaning))}" if leaning else ""
        notes.append(
            "Split each rating into limits on MW and Mvar that together keep within it, "
            f"at power factor {RATING_POWER_FACTOR}{but}. So a branch can be at its MW limit "
            "below its rating; `feeder import --meshed` keeps ratings whole."
        )
