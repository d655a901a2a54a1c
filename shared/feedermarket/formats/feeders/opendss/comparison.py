"""An imported feeder's power flow at nominal load, held against OpenDSS's own solution."""

from collections.abc import Iterator
from typing import NamedTuple

from feedermarket.formats.feeders.notes import DIFFERS
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.connections import WiredBus
from feedermarket.formats.feeders.opendss.elements import Element
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import Network
from feedermarket.numerics.tolerances import WATT_MW


class _Notable(NamedTuple):
    """Gaps beyond these are reported. Load that is misread shows as a gap in the losses too."""

    voltage_pu: float
    share_of_losses: float


# A balanced feeder holds its shunts at constant power, and so is never as close.
_WITH_PHASES, _BALANCED = _Notable(1e-5, 1e-3), _Notable(1e-3, 1e-2)


class Solution:
    """What OpenDSS solved. The sources' power is at their terminals, past their impedances."""

    def __init__(self, elements: list[Element], buses: dict[str, WiredBus]) -> None:
        self._buses = buses
        sources = [element for element in elements if element.kind == "vsource"]
        self._sources = {str(source): source for source in sources}
        self._source_mw = -sum(source.drawn_mva.real for source in sources)
        self._load_mw = sum(e.drawn_mva.real for e in elements if not e.is_passive)

    def gap_notes(self, feeder: Feeder, network: Network, flow: AcState) -> list[str]:
        """A note with the figures, if the feeder's own solution differs."""
        if not flow.solved[0]:
            return [f"{DIFFERS}: with its loads at constant power, it has no power flow solution."]
        notable = _WITH_PHASES if feeder.has_phases else _BALANCED
        ours_mw, theirs_mw = self._taken_mw(feeder, network, flow), self._source_mw
        losses_mw = theirs_mw - self._load_mw
        pu, their_pu, where = max(
            self._voltages_pu(network, flow),
            key=lambda own: abs(own[0] - own[1]),
            default=(1.0, 1.0, ""),
        )
        allowed_mw = max(notable.share_of_losses * losses_mw, WATT_MW)
        if abs(ours_mw - theirs_mw) <= allowed_mw and abs(pu - their_pu) <= notable.voltage_pu:
            return []
        share = f" ({(ours_mw - theirs_mw) / losses_mw:+z.1%})" if losses_mw > WATT_MW else ""
        return [
            f"{DIFFERS}: at nominal load it takes {_kw(ours_mw)} against {_kw(theirs_mw)}, and "
            f"loses {_kw(ours_mw - self._load_mw)} against {_kw(losses_mw)}{share}; voltages are "
            f"up to {abs(pu - their_pu):.2g} pu apart, {pu:.4f} against {their_pu:.4f} at {where}."
        ]

    def _taken_mw(self, feeder: Feeder, network: Network, flow: AcState) -> float:
        """A balanced feeder has each source's impedance as a branch, whose loss is left out."""
        taken_mw = float(flow.intake_mw[0])
        if branches := [own for own in feeder.branches if own.id in self._sources]:
            flows, voltage_pu = network.flows(flow.at(0)), network.voltage_pu(flow.at(0))
            for branch in branches:
                sent, pu = flows[branch.id], voltage_pu[network.buses[branch.from_bus]]
                base_kv = self._buses[branch.to_bus].kv / ROOT_3
                resistance = self._sources[branch.id].own_impedance(base_kv).real
                taken_mw -= resistance * (sent.mw**2 + sent.mvar**2) / pu**2
        return taken_mw

    def _voltages_pu(self, network: Network, flow: AcState) -> Iterator[tuple[float, float, str]]:
        """Ours, OpenDSS's, and where. A balanced bus is held against each of its phases."""
        voltage_pu = network.voltage_pu(flow.at(0))
        for place in network.places.limited:
            name, phases, _ = network.places.all[place]
            if bus := self._buses.get(name):
                for port in [phases] if phases else bus.ports:
                    yield voltage_pu[place], bus.voltage_pu(port), f"bus {name} phase {port}"


def _kw(mw: float) -> str:
    return f"{1000 * mw:z,.{1 if abs(mw) >= 0.1 else 3}f} kW"
