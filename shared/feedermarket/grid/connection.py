"""How something is connected at a bus: to which phases, and whether between them."""

from collections.abc import Callable, Iterator
from statistics import fmean
from typing import Annotated, Any, Literal, Protocol

from pydantic import BeforeValidator

from feedermarket.core.schema import Fault, peek

# The phases are OpenDSS's nodes 1, 2 and 3.
PHASES = "abc"
PAIRS = "ab", "bc", "ca"
# A phase this far above its neutral is a four-wire delta's high leg, whose nominal is √3 pu.
HIGH_LEG_PU = 1.45
_SPELLINGS = {frozenset(phases): phases for phases in (*PHASES, *PAIRS, PHASES)}


def read_phases(value: Any) -> str:
    """In one spelling, whatever their order and letter case."""
    letters = value.strip().lower() if isinstance(value, str) else ""
    phases = _SPELLINGS.get(frozenset(letters), "")
    if not 0 < len(letters) == len(phases):
        raise ValueError(f"must be some of a, b and c, such as bc, not {value!r:.40}")
    return phases


def spell_phases(value: Any) -> Any:
    """As `read_phases`, but what it refuses stays as it is, for the field's own check to report."""
    try:
        return read_phases(value)
    except ValueError:
        return value


def spell_connection(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


# By bus, and then by phase or pair of phases.
ByPhase = dict[str, dict[str, float]]
Phases = Annotated[str, BeforeValidator(read_phases)]
Connection = Annotated[Literal["wye", "delta"], BeforeValidator(spell_connection)]


class Connected(Protocol):
    """Its power divides equally. With neither of the last two it takes all that its bus has."""

    @property
    def bus(self) -> str: ...

    @property
    def phases(self) -> str | None: ...

    @property
    def connection(self) -> str | None: ...


def ports(phases: str, connection: str | None) -> tuple[str, ...]:
    """What power divides among: phases to neutral, or pairs of phases."""
    if connection == "delta":
        return tuple(pair for pair in PAIRS if set(pair) <= set(phases))
    return tuple(phases)


def figure_at(
    result: object, name: str, where: Connected, pick: Callable[[Any], float] = float
) -> float:
    """A figure that a result has by bus as `name`, and by port as `phase_name` and `delta_name`."""
    by_phase = getattr(result, f"phase_{name}")
    if not by_phase or not (where.phases or where.connection):
        return pick(getattr(result, name)[where.bus])
    by_port = getattr(result, f"delta_{name}") if where.connection == "delta" else by_phase
    own = ports(where.phases or "".join(by_phase[where.bus]), where.connection)
    return fmean(pick(by_port[where.bus][port]) for port in own)


def port_figures(result: object, name: str) -> dict[tuple[str, str], Any]:
    """Such a figure by bus and port, the phases before the pairs. Empty on a balanced feeder."""
    return {
        (bus, port): figure
        for way in ("phase", "delta")
        for bus, by_port in getattr(result, f"{way}_{name}", {}).items()
        for port, figure in by_port.items()
    }


def connection_faults(bus: object, item: object) -> Iterator[Fault]:
    """Why a raw item cannot be connected so at a raw bus. A balanced bus takes anything."""
    connection = spell_connection(peek(item, "connection"))
    try:
        stated = None if peek(item, "phases") is None else read_phases(peek(item, "phases"))
        present = read_phases(peek(bus, "phases") or PHASES)
    except ValueError:
        return  # Reported by the field's own check.
    name, phases = f"bus {peek(bus, 'id')}", stated or present
    if not set(phases) <= set(present):
        yield ("phases",), f"{name} has only {present}"
    elif connection == "delta" and len(phases) == 1:
        yield ("connection",), f"delta needs two phases or three, not {phases} alone"
    elif peek(bus, "floating") and connection != "delta" and (stated or connection):
        yield ("connection",), f"must be delta on 2 or 3 phases: {name} has no neutral"
