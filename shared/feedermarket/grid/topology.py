"""Faults in how a feeder's parts are joined. Each function takes a raw or a built feeder."""

from collections.abc import Iterator, Sequence

from feedermarket.core.errors import listed
from feedermarket.core.schema import Fault, Path, is_number, peek, peek_id, peek_list
from feedermarket.grid.connection import connection_faults


def _buses(feeder: object) -> dict[str, object]:
    return {name: bus for bus in peek_list(feeder, "buses") if (name := peek_id(bus, "id"))}


def has_phases(feeder: object) -> bool:
    return any(peek(bus, "phases") for bus in peek_list(feeder, "buses"))


def placing_faults(feeder: object, items: Sequence[object], path: Path) -> Iterator[Fault]:
    """Raw items whose `bus`, `buses`, `phases` or `connection` the feeder lacks."""
    known = _buses(feeder) if items else {}
    for index, item in enumerate(items if known else ()):
        named = [("bus", peek(item, "bus")), *(("buses", bus) for bus in peek_list(item, "buses"))]
        for key, value in named:
            if (bus := peek_id({key: value}, key)) and bus not in known:
                yield (*path, index, key), f"unknown bus {bus!r}{_hint(bus, known)}"
            elif bus and (peek(item, "phases") or peek(item, "connection")):
                for own, fault in connection_faults(known[bus], item):
                    yield (*path, index, *own), fault


def _hint(bus: str, known: dict[str, object]) -> str:
    """OpenDSS's users write a bus in any letter case, and with its nodes after a dot."""
    name, dot, _ = bus.lower().partition(".")
    if name not in known:
        return ""
    return f"; there is a bus {name!r}" + ", whose phases go under `phases`" * bool(dot)


def model_faults(market: object) -> Iterator[Fault]:
    """Why a raw market's `network_model` cannot take its `feeder`."""
    feeder, model = peek(market, "feeder"), peek(market, "network_model")
    if has_phases(feeder):
        if model != "three_phase":
            yield ("network_model",), "must be three_phase, since the feeder has phases"
    elif model == "three_phase" and peek_list(feeder, "buses"):
        remedy = "give an OpenDSS file, or import one with --phases"
        yield ("network_model",), f"three_phase needs a feeder with phases; {remedy}"
    elif model == "linear":
        for path, fault in meshes(feeder):
            yield ("feeder", *path), f"{fault}, which needs `network_model: ac`"


class Groups:
    """Buses, joined one link at a time."""

    def __init__(self, feeder: object) -> None:
        self.leader = {bus: bus for bus in _buses(feeder)}

    def find(self, bus: str) -> str:
        leader = self.leader
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    def join(self, one: str, other: str) -> bool:
        """False if they were joined already."""
        one, other = self.find(one), self.find(other)
        self.leader[one] = other
        return one != other


def _ends(part: object) -> dict[Path, str | None]:
    """The bus at each terminal of a branch or an element."""
    if terminals := peek_list(part, "terminals"):
        return {("terminals", n, "bus"): peek_id(end, "bus") for n, end in enumerate(terminals)}
    return {(key,): peek_id(part, key, f"{key}_bus") for key in ("from", "to")}


def meshes(feeder: object) -> Iterator[Fault]:
    """What keeps a balanced feeder from being one tree: each loop, and each further source."""
    groups = Groups(feeder)
    for index, branch in enumerate(peek_list(feeder, "branches")):
        one, other = (bus or "" for bus in _ends(branch).values())
        if one in groups.leader and other in groups.leader and not groups.join(one, other):
            yield ("branches", index), f"closes a loop between buses {one!r} and {other!r}"
    for index, source in enumerate(peek_list(feeder, "sources")):
        if (bus := peek_id(source, "bus")) != peek_id(feeder, "substation"):
            yield ("sources", index), f"is a further source, at bus {bus!r}"
        elif peek_list(source, "r_ohm") or peek_list(source, "x_ohm"):
            yield ("sources", index), "has an impedance"


def feeder_faults(feeder: object) -> Iterator[Fault]:
    yield from _phase_faults(feeder)
    yield from _joining_faults(feeder)
    for key in "sources", "loads", "capacitors":
        yield from placing_faults(feeder, peek_list(feeder, key), (key,))
    if peek_list(feeder, "regulators") or peek_list(feeder, "capacitors"):
        yield from _control_faults(feeder)


def _phase_faults(feeder: object) -> Iterator[Fault]:
    if not has_phases(feeder):
        for key in "elements", "loads":
            if peek_list(feeder, key):
                yield (key,), "need buses with phases"
        return
    if peek_list(feeder, "branches"):
        yield ("branches",), "a feeder with phases has elements in their place"
    if bare := [name for name, bus in _buses(feeder).items() if not peek(bus, "phases")]:
        yield ("buses",), f"some have phases, but not {listed(bare)}"


def _joining_faults(feeder: object) -> Iterator[Fault]:
    """Unknown buses, and islands."""
    groups = Groups(feeder)
    for key in "branches", "elements":
        for index, part in enumerate(peek_list(feeder, key)):
            known = []
            for path, bus in _ends(part).items():
                if bus in groups.leader:
                    known.append(bus)
                elif bus is not None:
                    yield (key, index, *path), f"unknown bus {bus!r}"
            if key == "branches" and len(known) == 2 and known[0] == known[1]:
                yield (key, index), f"is a loop from bus {known[0]!r} to itself"
            for bus in known[1:]:
                groups.join(known[0], bus)

    substation = peek_id(feeder, "substation")
    if substation is None:
        return
    if substation not in groups.leader:
        yield ("substation",), f"unknown bus {substation!r}"
        return
    sources = [peek_id(source, "bus") for source in peek_list(feeder, "sources")]
    for index, bus in enumerate(sources):
        if bus in sources[:index]:
            yield ("sources", index, "bus"), f"bus {bus!r} has a source already"
        if bus == substation and peek(peek_list(feeder, "sources")[index], "voltage_pu"):
            yield ("sources", index, "voltage_pu"), "the substation's is substation_voltage_pu"
        if bus in groups.leader:
            groups.join(bus, substation)
    islands: dict[str, list[str]] = {}
    for bus in groups.leader:
        if groups.find(bus) != groups.find(substation):
            islands.setdefault(groups.find(bus), []).append(bus)
    for buses in islands.values():
        names = ", ".join(map(repr, buses[:10])) + (", ..." if len(buses) > 10 else "")
        yield ("buses",), f"an island with no path to the substation: {names}"


def _control_faults(feeder: object) -> Iterator[Fault]:
    parts = (*peek_list(feeder, "branches"), *peek_list(feeder, "elements"))
    ends = {peek_id(part, "id"): list(_ends(part).values()) for part in parts}
    buses = _buses(feeder)
    sources = {peek_id(source, "bus"): source for source in peek_list(feeder, "sources")}
    held = {
        bus
        for bus, source in ({peek_id(feeder, "substation"): None} | sources).items()
        if not (peek_list(source, "r_ohm") or peek_list(source, "x_ohm"))
    }
    for key in "regulators", "capacitors":
        for index, control in enumerate(peek_list(feeder, key)):
            own = peek_id(control, "element") or peek_id(control, "id")
            sensor = peek(control, "sensor")
            terminal = peek(control, "terminal") or (2 if key == "regulators" else 1)
            if peek(control, "bus") is not None:
                if has_phases(feeder):
                    yield (key, index, "bus"), "on a feeder with phases, a capacitor is an element"
            elif own not in ends:
                yield (key, index), f"there is no branch or element {own!r}"
            elif is_number(terminal) and terminal > len(ends[own]):
                yield (key, index, "terminal"), f"{own} has only {len(ends[own])}"
            bus, watched = peek_id(sensor, "bus"), peek_id(sensor, "element")
            if bus and bus not in buses:
                yield (key, index, "sensor", "bus"), f"unknown bus {bus!r}"
            elif key == "regulators" and bus in held and not watched:
                yield (key, index, "sensor", "bus"), f"a source holds the voltage of bus {bus}"
            elif bus and watched and bus not in ends.get(watched, ()):
                yield (key, index, "sensor", "element"), f"bus {bus} has no {watched!r}"
