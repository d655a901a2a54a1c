"""What a feeder may have beyond buses and branches: wired elements, sources and controls.

A *node* is one conductor at a bus. Nodes 1, 2 and 3 are the phases a, b and c, and 0 is the ground.
A balanced bus has node 1 alone.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from feedermarket.core.schema import (
    CheckedModel,
    Count,
    Fault,
    Id,
    Model,
    NonNegative,
    Number,
    Positive,
    is_number,
    peek,
    peek_list,
    unwritten,
)
from feedermarket.grid.connection import Connection, Phases

MAX_TERMINALS, MAX_CONDUCTORS = 8, 32

Node = Annotated[Count, Field(ge=0, le=999)]
Nodes = Annotated[tuple[Node, ...], Field(min_length=1, max_length=MAX_CONDUCTORS)]
NodePair = Annotated[tuple[Node, Node], BeforeValidator(lambda own: own or (1, 0))]
# A symmetric matrix as its lower triangle, row by row. Empty stands for zeros.
Triangle = tuple[Annotated[float, Field(strict=True, ge=-1e15, le=1e15)], ...]
# A relay's voltage. More than this is in volts.
_MOST_PU = 2.5
SettingPu = Annotated[Number, Field(gt=0, le=_MOST_PU)]
Tap = Annotated[Number, Field(ge=0.5, le=2)]


class Terminal(Model):
    bus: Id
    nodes: Nodes


class Element(CheckedModel):
    """A passive part of a feeder with phases.

    With an impedance it is a line between two terminals, and its admittance is the whole shunt of
    a π section. Without, its admittance is over all its terminals' conductors in turn.
    """

    id: Id
    terminals: Annotated[tuple[Terminal, ...], Field(min_length=1, max_length=MAX_TERMINALS)]
    r_ohm: Triangle = unwritten(())
    x_ohm: Triangle = unwritten(())
    g_siemens: Triangle = unwritten(())
    b_siemens: Triangle = unwritten(())
    # In each conductor of a line, or each phase at the first terminal of anything else.
    max_amps: NonNegative | None = unwritten(None)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        counts = [len(peek_list(terminal, "nodes")) for terminal in peek_list(data, "terminals")]
        is_line = peek_list(data, "r_ohm") or peek_list(data, "x_ohm")
        if is_line and (len(counts) != 2 or counts[0] != counts[1]):
            yield ("terminals",), "a line needs two, with as many nodes each"
        else:
            keys = "r_ohm", "x_ohm", "g_siemens", "b_siemens"
            yield from _triangle_faults(data, keys, counts[0] if is_line else sum(counts))

    @property
    def is_line(self) -> bool:
        return bool(self.r_ohm or self.x_ohm)


class Source(CheckedModel):
    """A connection to the grid above: a voltage behind an impedance, which may be none."""

    bus: Id
    # None takes the feeder's `substation_voltage_pu`.
    voltage_pu: Positive | None = unwritten(None)
    angle_deg: Number = unwritten(0.0)
    # Each lags the one before by an equal part of a turn. Empty takes the phases of its bus.
    nodes: tuple[Node, ...] = unwritten((), max_length=MAX_CONDUCTORS)
    r_ohm: Triangle = unwritten(())
    x_ohm: Triangle = unwritten(())


class Load(Model):
    """Nominal load by phase, which describes the feeder and is no demand in a market."""

    bus: Id
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)
    mw: Number
    mvar: Number = 0.0


class Sensor(Model):
    """What a relay measures: a voltage between two nodes, and a current at the first."""

    bus: Id
    nodes: NodePair = unwritten((1, 0))
    # The branch or element whose current it measures at that bus.
    element: Id | None = unwritten(None)


class Regulator(CheckedModel):
    """A tap changer whose relay keeps a voltage in a band."""

    id: Id
    # Its branch or element, if that has another id, and the tapped winding's terminal from 1.
    element: Id | None = unwritten(None)
    terminal: Annotated[Count, Field(ge=1, le=MAX_TERMINALS)] = 2
    # That winding's tap in pu, at which the branch or element is stated.
    tap: Tap = 1.0
    min_tap: Tap = 0.9
    max_tap: Tap = 1.1
    tap_step: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.00625
    sensor: Sensor
    target_pu: SettingPu
    # The band's whole width.
    band_pu: Annotated[Number, Field(gt=0, le=0.5)]
    # Line-drop compensation: the relay sees the voltage less this times the current.
    r_ohm: Number = unwritten(0.0)
    x_ohm: Number = unwritten(0.0)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        low, tap, high = (
            cls.model_fields[key].default if peek(data, key) is None else peek(data, key)
            for key in ("min_tap", "tap", "max_tap")
        )
        if all(map(is_number, (low, tap, high))) and not low - 1e-9 <= tap <= high + 1e-9:
            yield ("tap",), f"{tap} is not between min_tap and max_tap, {low} and {high}"
        if (peek(data, "r_ohm") or peek(data, "x_ohm")) and not _measures_current(data):
            yield ("sensor", "element"), "is needed for line-drop compensation"


class Capacitor(CheckedModel):
    """A switched capacitor: the element of the same id, or else `mvar` at 1 pu at a `bus`."""

    id: Id
    bus: Id | None = unwritten(None)
    mvar: Number | None = unwritten(None)
    on: StrictBool = True
    sensor: Sensor
    # It closes past `on_at` and opens past `off_at`: in pu, or in Mvar or A into the element.
    control: Literal["voltage", "mvar", "amps"] = "voltage"
    on_at: Number
    off_at: Number
    # Outside these the voltage decides, whatever the control.
    v_min_pu: SettingPu | None = unwritten(None)
    v_max_pu: SettingPu | None = unwritten(None)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        if (peek(data, "bus") is None) != (peek(data, "mvar") is None):
            yield (), "needs both bus and mvar, or neither"
        by_voltage = peek(data, "control") in (None, "voltage")
        on, off = peek(data, "on_at"), peek(data, "off_at")
        if is_number(on) and is_number(off) and (on > off if by_voltage else on < off):
            yield ("on_at",), f"must be {'below' if by_voltage else 'above'} off_at"
        if by_voltage and is_number(off) and off > _MOST_PU:
            yield ("off_at",), f"a voltage is in pu, so it cannot be {off}"
        if not (by_voltage or _measures_current(data)):
            yield ("sensor", "element"), "is needed for a control by Mvar or amps"


def _measures_current(control: object) -> bool:
    return peek(peek(control, "sensor"), "element") is not None


def _triangle_faults(data: object, keys: tuple[str, ...], conductors: int) -> Iterator[Fault]:
    needed = conductors * (conductors + 1) // 2
    for key in keys:
        if (count := len(peek_list(data, key))) not in (0, needed):
            yield (
                (key,),
                f"has {count} numbers; the triangle of {conductors} conductors has {needed}",
            )
