"""pandapower's lines, transformers and switches as links, by the models that it documents."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

from scipy.cluster.hierarchy import DisjointSet

from feedermarket.core.errors import listed
from feedermarket.formats.feeders.circuit import Circuit, Link, Node
from feedermarket.formats.feeders.pandapower.tables import ElementRow, Net
from feedermarket.formats.feeders.pandapower.tap_changers import TapChangers, changer_type
from feedermarket.grid.equipment import Sensor

_SIDES = ("hv", "mv", "lv")
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# The R/X that pandapower's power flow gives a switch's impedance.
_SWITCH_ANGLE = math.atan(1 / 2)
# pandapower's converters write 99999 kA and the like for a line with no rating.
_UNRATED_KA = 100


class Branches:
    """Adds a network's branches to a circuit that has its buses and sources.

    With `meshed` they are exactly pandapower's, where a radial feeder takes the nearest π section.
    """

    def __init__(
        self,
        net: Net,
        circuit: Circuit,
        nodes: dict[str, Node],
        changers: TapChangers,
        meshed: bool,
    ) -> None:
        self.net, self.circuit, self.nodes = net, circuit, nodes
        self._changers, self._meshed = changers, meshed
        self._open_ends: dict[str, set[str]] = defaultdict(set)
        self._idle_taps: list[str] = []

    def add_all(self) -> None:
        couplers = [link for row in self.net.rows("switch") if (link := self._switch(row))]
        for table, add in {
            "line": self._line,
            "trafo": self._two_windings,
            "trafo3w": self._three_windings,
            "impedance": self._impedance,
        }.items():
            for row in self.net.rows(table):
                add(row)
        self.net.check()
        self._add_couplers(couplers)
        if self._idle_taps:
            self.circuit.notes.append(
                "Ignored tap positions that have no tap_changer_type, as pandapower does: "
                f"{listed(self._idle_taps)}."
            )

    def _add(self, row: ElementRow, link: Link) -> None:
        ends = link.from_bus, link.to_bus
        fed = [b for b in ends if b not in self._open_ends[str(row)] and self.nodes[b].in_service]
        if row.in_service and len(fed) == 1:
            # Open at one end, it still draws its charging or magnetising current at the other.
            self._add_shunt(link, fed[0], self._stub_pu(row, link, fed[0]))
        elif row.in_service and fed and self._meshed and row.table.startswith("trafo"):
            link = self._as_pi_section(row, link)
        self.circuit.links.append(replace(link, closed=row.in_service and len(fed) == 2))

    def _add_shunt(self, link: Link, bus: str, y_pu: complex) -> None:
        mva = self.circuit.base_mva / (link.tap**2 if bus == link.from_bus else 1)
        self.nodes[bus].shunt_mw += y_pu.real * mva
        self.nodes[bus].shunt_mvar += y_pu.imag * mva

    def _stub_pu(self, row: ElementRow, link: Link, bus: str) -> complex:
        """The admittance of a branch that is fed at this bus alone."""
        z, y = complex(link.r_pu, link.x_pu), complex(link.g_pu, link.b_pu)
        if not self._meshed:
            return y
        if not row.table.startswith("trafo"):
            return y / 2 + y / ((2 + z * y) or 1)
        if not all(self.nodes[end].in_service for end in (link.from_bus, link.to_bus)):
            return 0j
        return y / ((1 + y * _leakages_pu(row, link)[bus == link.to_bus]) or 1)

    def _as_pi_section(self, row: ElementRow, link: Link) -> Link:
        """pandapower magnetises a transformer in the middle of its leakage, as a T section."""
        (near, far), y = _leakages_pu(row, link), complex(link.g_pu, link.b_pu)
        if not (y and (z := near + far + near * far * y)):
            return link
        # A π section's ends are alike, so what they differ by stands at the bus.
        self._add_shunt(link, link.from_bus, y * (far - near) / z)
        y *= 2 * near / z
        r_pu = max(z.real, min(link.r_pu, 0))
        return replace(link, r_pu=r_pu, x_pu=z.imag, g_pu=y.real, b_pu=y.imag)

    def _switch(self, row: ElementRow) -> Link | None:
        bus, kind, closed = (
            bus_of(row, "bus", self.nodes),
            row.cells.get("et"),
            row.flag("closed", True),
        )
        if kind == "b":
            other = bus_of(row, "element", self.nodes)
            z = cmath.rect(row.number("z_ohm", 0) / self.circuit.base_ohms(bus.kv), _SWITCH_ANGLE)
            amps = _amps(row.optional("in_ka"))
            return Link(str(row), bus.id, other.id, z.real, z.imag, rating_a=amps, closed=closed)
        if str(kind) not in _SWITCHED_TABLES:
            row.fault(f"et must be b, l, t or t3, not {kind!r:.40}")
        elif not closed:
            self._open_ends[f"{_SWITCHED_TABLES[str(kind)]} {row.key('element')}"].add(bus.id)
        return None

    def _line(self, row: ElementRow) -> None:
        one, other = (bus_of(row, end, self.nodes) for end in ("from_bus", "to_bus"))
        km, count = row.number("length_km"), row.positive("parallel", 1)
        base_ohms = self.circuit.base_ohms(one.kv)
        radians = 2 * math.pi * self.net.settings.positive("f_hz", 50)
        amps = _amps(row.optional("max_i_ka"))
        link = Link(
            *(str(row), one.id, other.id),
            r_pu=row.number("r_ohm_per_km") * km / count / base_ohms,
            x_pu=row.number("x_ohm_per_km") * km / count / base_ohms,
            g_pu=row.number("g_us_per_km", 0) * 1e-6 * km * count * base_ohms,
            b_pu=row.number("c_nf_per_km", 0) * 1e-9 * radians * km * count * base_ohms,
            rating_a=amps and amps * count * _usable_share(row),
        )
        self._add(row, link)

    def _impedance(self, row: ElementRow) -> None:
        one, other = (bus_of(row, end, self.nodes) for end in ("from_bus", "to_bus"))
        mva = row.positive("sn_mva")
        r, x = row.number("rft_pu"), row.number("xft_pu")
        if row.in_service and (r, x) != (row.number("rtf_pu", r), row.number("xtf_pu", x)):
            row.fault("differs between its two directions, which a branch cannot")
        for node, end in ((one, "f"), (other, "t")) if row.in_service else ():
            node.shunt_mw += row.number(f"g{end}_pu", 0) * mva
            node.shunt_mvar += row.number(f"b{end}_pu", 0) * mva
        scale = self.circuit.base_mva / mva
        self._add(row, Link(str(row), one.id, other.id, r * scale, x * scale))

    def _two_windings(self, row: ElementRow) -> None:
        row = self._at_its_step(row)
        high, low = (bus_of(row, f"{side}_bus", self.nodes) for side in ("hv", "lv"))
        taps = self._taps(row)
        near = row.positive("vn_hv_kv") * abs(taps["hv"]) / high.kv
        far = row.positive("vn_lv_kv") * abs(taps["lv"]) / low.kv
        mva, count = row.positive("sn_mva"), row.positive("parallel", 1)
        z = _short_circuit_pu(row, "") / (mva * count)
        link = self._winding(str(row), high, low, z, _no_load_mva(row, mva) * count, near, far)
        link.shift_deg = self._shift_deg(row, "shift_degree", taps["hv"] / taps["lv"])
        link.regulator = self._changers.regulator(
            row, 1 if row.cells.get("tap_side") == "hv" else 2
        )
        self._add(row, replace(link, rating_mva=mva * count * _usable_share(row)))

    def _three_windings(self, row: ElementRow) -> None:
        row = self._at_its_step(row)
        buses = [bus_of(row, f"{side}_bus", self.nodes) for side in _SIDES]
        mva = [row.positive(f"sn_{side}_mva") for side in _SIDES]
        # The three tests are hv-mv, mv-lv and lv-hv, each on the smaller winding's rating.
        tests = [
            _short_circuit_pu(row, f"_{side}") / min(mva[k], mva[(k + 1) % 3])
            for k, side in enumerate(_SIDES)
        ]
        star = Node(f"{row} star", buses[0].kv, x=buses[0].x, y=buses[0].y)
        self.nodes[star.id] = star
        taps, at_star = self._taps(row), row.flag("tap_at_star_point")
        magnetised = row.cells.get("loss_side", "hv") if self._meshed else "hv"
        regulator = self._changers.regulator(row, 2)
        for k, (side, bus) in enumerate(zip(_SIDES, buses, strict=True)):
            inner = row.positive("vn_hv_kv") / star.kv / (abs(taps[side]) if at_star else 1)
            outer = row.positive(f"vn_{side}_kv") / bus.kv * (1 if at_star else abs(taps[side]))
            z = sum(tests) / 2 - tests[(k + 1) % 3]
            if z.real < 0:
                self.circuit.notes.append(f"Raised the negative resistance of {row} {side} to 0.")
                z = 1j * z.imag
            core = _no_load_mva(row, mva[k]) if side == magnetised else 0j
            link = self._winding(f"{row} {side}", star, bus, z, core, inner, outer)
            link.shift_deg = self._shift_deg(row, f"shift_{side}_degree", 1 / taps[side])
            link.regulator = regulator if row.cells.get("tap_side") == side else None
            self._add(row, replace(link, rating_mva=mva[k] * _usable_share(row)))

    def _winding(
        self, name: str, one: Node, other: Node, z: complex, core: complex, near: float, far: float
    ) -> Link:
        """`z` is per MVA. `near` and `far` are the tapped ratings over their buses' voltages."""
        scale = self.circuit.base_mva * far**2
        z, y = z * scale, core / scale
        return Link(name, one.id, other.id, z.real, z.imag, y.real, y.imag, tap=near / far)

    def _shift_deg(self, row: ElementRow, column: str, ratio: complex) -> float:
        return row.number(column, 0) + math.degrees(cmath.phase(ratio)) if self._meshed else 0.0

    def _at_its_step(self, row: ElementRow) -> ElementRow:
        if not row.flag("tap_dependency_table"):
            return row
        step = step_of(row, "tap_pos", self.net.rows("trafo_characteristic_table"))
        return replace(row, cells=row.cells | step)

    def _taps(self, row: ElementRow) -> dict[str, complex]:
        """What the tap changers multiply each side's rated voltage by."""
        ratios = dict.fromkeys(_SIDES, 1 + 0j)
        for tap in ("tap", "tap2"):
            side = str(row.cells.get(f"{tap}_side"))
            if side not in ratios:
                continue
            steps = row.number(f"{tap}_pos", math.nan) - row.number(f"{tap}_neutral", math.nan)
            change = steps * row.number(f"{tap}_step_percent", 0) / 100
            kind, degrees = changer_type(row, tap), row.number(f"{tap}_step_degree", 0)
            if row.flag(f"{tap}_dependency_table"):
                angle = math.radians(row.number("angle_deg", 0))
                ratios[side] *= cmath.rect(row.positive("voltage_ratio"), angle)
            elif math.isnan(change):
                continue
            elif kind == "Ideal":
                chord = 2 * math.asin(min(max(change / 2, -1), 1))
                ratios[side] *= cmath.rect(1, math.radians(steps * degrees) or chord)
            elif not change:
                continue
            elif kind in ("Ratio", "Symmetrical"):
                ratios[side] *= 1 + cmath.rect(change, math.radians(degrees))
            else:
                self._idle_taps.append(str(row))
        if not all(ratios.values()):
            row.fault("its tap position takes a winding to zero")
            self.net.check()
        return ratios

    def _add_couplers(self, couplers: list[Link]) -> None:
        """Switches between buses. In a radial feeder, those in loops join their buses into one.

        Two transformers between coupled busbars are in parallel, and make no loop.
        """
        circuit = self.circuit
        if self._meshed or not self._has_loop([*circuit.links, *couplers]):
            circuit.links += couplers
            return
        busbars, fused = DisjointSet(self.nodes), []
        for link in couplers:
            if link.r_pu or not self._is_live(link):
                circuit.links.append(link)
            elif busbars.merge(link.from_bus, link.to_bus):
                fused.append(replace(link, rating_a=None))
        main: dict[str, str] = {}
        for bus in (*(source.bus for source in circuit.sources), *self.nodes):
            main.setdefault(busbars[bus], bus)
        for link in circuit.links:
            link.from_bus, link.to_bus = main[busbars[link.from_bus]], main[busbars[link.to_bus]]
            link.closed &= link.from_bus != link.to_bus
            if own := link.regulator:
                sensor = Sensor(bus=main[busbars[own.sensor.bus]])
                link.regulator = own.model_copy(update={"sensor": sensor})
        circuit.sources = [own._replace(bus=main[busbars[own.bus]]) for own in circuit.sources]
        circuit.links += fused
        if fused:
            circuit.notes.append(
                "Moved the branches of each group of coupled buses to one of them, and left "
                f"the couplers unrated: {listed(link.id for link in fused)}."
            )

    def _is_live(self, link: Link) -> bool:
        return link.closed and all(self.nodes[b].in_service for b in (link.from_bus, link.to_bus))

    def _has_loop(self, links: list[Link]) -> bool:
        joined = DisjointSet(self.nodes)
        pairs = {tuple(sorted((k.from_bus, k.to_bus))) for k in links if self._is_live(k)}
        return not all(joined.merge(*pair) for pair in pairs)


def bus_of(row: ElementRow, column: str, nodes: dict[str, Node]) -> Node:
    """The bus that a cell names. An unknown one is a fault, and a stand-in keeps the pass going."""
    if (bus := row.key(column)) not in nodes:
        row.fault(f"{column} is {bus}, which is not a bus")
        return next(iter(nodes.values()))
    return nodes[bus]


def step_of(row: ElementRow, column: str, table: list[ElementRow]) -> dict[str, object]:
    """The figures that a table of characteristics gives for the step at which an element stands."""
    wanted = row.number("id_characteristic_table"), row.number(column)
    for step in table:
        if (step.optional("id_characteristic"), step.optional("step")) == wanted:
            return {key: value for key, value in step.cells.items() if value is not None}
    row.fault(f"its table of characteristics has no step {wanted[1]:g}")
    return {}


def _leakages_pu(row: ElementRow, link: Link) -> tuple[complex, complex]:
    """A transformer's impedance on each side of its core, the `from` side first."""
    r, x = (row.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    near = complex(r * link.r_pu, x * link.x_pu)
    return near, complex(link.r_pu, link.x_pu) - near


def _amps(ka: float | None) -> float | None:
    return 1000 * ka if ka and ka < _UNRATED_KA else None


def _usable_share(row: ElementRow) -> float:
    return row.positive("df", 1) * (row.optional("max_loading_percent") or 100) / 100


def _short_circuit_pu(row: ElementRow, side: str) -> complex:
    z, r = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent")
    if abs(r) > abs(z):
        row.fault(f"vkr{side}_percent is above vk{side}_percent")
    return complex(r, math.copysign(math.sqrt(abs(z**2 - r**2)), z)) / 100


def _no_load_mva(row: ElementRow, mva: float) -> complex:
    """The magnetising admittance, as MW drawn and Mvar injected at rated voltage."""
    iron_mw, whole_mva = row.number("pfe_kw", 0) / 1000, row.number("i0_percent", 0) / 100 * mva
    return complex(iron_mw, -math.sqrt(max(whole_mva**2 - iron_mw**2, 0)))
