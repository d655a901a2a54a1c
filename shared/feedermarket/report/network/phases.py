"""A feeder as it is seen one phase at a time.

The legs of a centre-tapped service are called a and b, whichever phase feeds them. Here such a bus
stands on the phase that feeds it, with the mean of its legs.
"""

from collections import defaultdict
from collections.abc import Iterable

from feedermarket.grid.connection import PHASES
from feedermarket.grid.equipment import Terminal
from feedermarket.grid.feeder import Feeder


class PhaseViews:
    """A balanced feeder has one view, whose phase is ''. That is `in` every string of phases."""

    def __init__(self, feeder: Feeder) -> None:
        self.services = _services(feeder)
        self.of_bus = {bus.id: bus.phases or "" for bus in feeder.buses} | self.services
        self.phases = sorted(set("".join(self.of_bus.values()))) or [""]
        self.choices = [f"Phase {phase}" for phase in self.phases if phase]
        self._first_ends = {element.id: element.terminals[0] for element in feeder.elements}

    def of_port(self, bus: str, port: str) -> str:
        """The phases on which a phase or a pair at a bus is shown. A neutral is on all of them."""
        is_own = bus not in self.services and set(port) <= set(PHASES)
        return port if port and is_own else self.of_bus[bus]

    def of_conductor(self, element: str, phase: str = "") -> str:
        """The same for a conductor of an element, or for the whole of it."""
        if (end := self._first_ends.get(element)) is None:
            return ""
        # A phase that an element has twice is numbered.
        return self.of_port(end.bus, phase[:1] or _phases_of(end))


def _services(feeder: Feeder) -> dict[str, str]:
    """Each bus that is fed by a centre-tapped transformer, and the phases on its primary."""
    phases = {bus.id: bus.phases or "" for bus in feeder.buses}
    neighbours, taps = defaultdict[str, list[str]](list), []
    for element in feeder.elements:
        first, *others = element.terminals
        if element.is_line:
            neighbours[first.bus].append(others[0].bus)
            neighbours[others[0].bus].append(first.bus)
        elif len(others) == 2 and others[0].bus == others[1].bus and len(first.nodes) == 2:
            taps.append((others[0].bus, _phases_of(first)))
    found: dict[str, str] = {}
    for bus, primary in taps:
        # With a third phase it is a four-wire delta, whose phases are its own.
        reached: Iterable[str] = [bus] if primary and len(phases[bus]) < 3 else []
        while reached := [own for own in reached if own not in found]:
            found.update(dict.fromkeys(reached, primary))
            reached = [other for own in reached for other in neighbours[own]]
    return found


def _phases_of(terminal: Terminal) -> str:
    return "".join(phase for node, phase in enumerate(PHASES, 1) if node in terminal.nodes)
