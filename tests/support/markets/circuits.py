"""Small OpenDSS circuits, and OpenDSS itself as the independent check on a feeder with phases."""

import math
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from feedermarket import import_feeder
from feedermarket.examples import example_folder

EXAMPLE = example_folder("phases12") / "circuit.dss"
_HEAD = """\
New Circuit.small basekv=12.47 bus1=head pu=1.02 angle=10 r1=0.1 x1=0.5 r0=0.2 x0=1.1
New Linecode.wire nphases=3 units=km normamps=200 cmatrix=[9|-2 9|-1 -2 9]
~ rmatrix=[0.4|0.1 0.42|0.09 0.1 0.4] xmatrix=[0.7|0.3 0.68|0.25 0.28 0.7]
New Line.trunk bus1=head bus2=a linecode=wire length=3 units=km
New Load.a phases=1 bus1=a.1 kv=7.2 kw=500 kvar=200
"""
_BASES = "Set voltagebases=[12.47 4.8 0.48 0.4 0.208]\nCalcv\n"
_BODIES = {
    "delta": """\
New Transformer.t buses=[a b] conns=[delta delta] kvs=[12.47 4.8] kvas=[2500 2500] xhl=5
New Transformer.ra phases=1 buses=[b.1.2 r.1.2] conns=[delta delta] kvs=[4.8 4.8] xhl=1
~ kvas=[2000 2000]
New Transformer.rc like=ra buses=[b.3.2 r.3.2]
New RegControl.ra transformer=ra winding=2 vreg=123 band=2 ptratio=40 ctprim=350 r=1.5 x=3
New RegControl.rc like=ra transformer=rc
New Line.jumper phases=1 bus1=b.2 bus2=r.2 r1=0.001 r0=0.001 x1=0 x0=0 c1=0 c0=0
New Line.cable bus1=r bus2=c linecode=wire length=1 units=km
New Load.three bus1=c conn=delta kv=4.8 kw=600 kvar=250 model=2
New Load.one phases=1 bus1=c.3.1 conn=delta kv=4.8 kw=350 kvar=150 model=5
New Capacitor.c bus1=c conn=delta kv=4.8 kvar=150
""",
    "delta-wye": """\
New Transformer.t buses=[a b] conns=[delta wye] kvs=[12.47 0.48] kvas=[750 750] xhl=5 %imag=1
New RegControl.t transformer=t winding=2 tapwinding=1 vreg=123 band=2 ptratio=2.309
New Transformer.u buses=[a.1.2.3.4 c] conns=[wye delta] kvs=[12.47 0.48] kvas=[300 300] xhl=4
New Load.b phases=1 bus1=b.2 kv=0.277 kw=150 kvar=50
New Load.c bus1=c conn=delta kv=0.48 kw=120 kvar=40
New Generator.g phases=1 bus1=b.3 kv=0.277 kw=60 pf=1
""",
    "open-wye": """\
New Transformer.power phases=1 buses=[a.2 b.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2
New Transformer.light phases=1 windings=3 buses=[a.1 b.1.0 b.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
New Load.motor bus1=b conn=delta kv=0.24 kw=25 kvar=12
New Load.leg phases=1 bus1=b.1 kv=0.12 kw=7 kvar=2
New Transformer.one phases=1 buses=[a.1 c.1.2] kvs=[7.2 0.48] kvas=[100 100] xhl=2
New Transformer.two like=one buses=[a.2 c.2.3]
New Load.pump bus1=c conn=delta kv=0.48 kw=110 kvar=50
""",
    "centre-tapped": """\
New Transformer.can phases=1 windings=3 buses=[a.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2
New Line.drop phases=2 bus1=x.1.2 bus2=y.1.2 rmatrix=[0.02|0.005 0.02] xmatrix=[0.01|0.006 0.01]
~ cmatrix=[0|0 0] normamps=200
New Load.leg phases=1 bus1=y.2 kv=0.12 kw=9 kvar=3
New Load.legs phases=2 bus1=y.1.2 kv=0.208 kw=8 kvar=2
New Load.range phases=1 bus1=y.1.2 kv=0.24 kw=12 kvar=1
""",
    "explicit-neutral": """\
New Transformer.t buses=[a b.1.2.3.4] conns=[delta wye] kvs=[12.47 0.4] kvas=[400 400] xhl=4
New Reactor.earth phases=1 bus1=b.4 bus2=b.0 r=2 x=0
New Line.street phases=4 bus1=b.1.2.3.4 bus2=c.1.2.3.4 length=0.2 units=km normamps=250
~ rmatrix=[0.25|0.05 0.25|0.05 0.05 0.25|0.05 0.05 0.05 0.4]
~ xmatrix=[0.75|0.67 0.75|0.65 0.67 0.75|0.67 0.65 0.67 0.77] cmatrix=[0|0 0|0 0 0|0 0 0 0]
New Line.spur phases=2 bus1=c.2.4 bus2=d.2.4 length=0.05 units=km
~ rmatrix=[1|0.05 1] xmatrix=[0.8|0.7 0.8] cmatrix=[0|0 0]
New Reactor.rod phases=1 bus1=c.4 bus2=c.0 r=10 x=0
New Load.c1 phases=1 bus1=c.1.4 kv=0.23 kw=35 kvar=8
New Load.c bus1=c.1.2.3.4 kv=0.4 kw=30 kvar=10
New Load.d phases=1 bus1=d.2.4 kv=0.23 kw=9 kvar=2
""",
    "looped": """\
New Line.left bus1=a bus2=b linecode=wire length=2 units=km
New Line.right bus1=a bus2=c linecode=wire length=1 units=km
New Line.tie bus1=b bus2=c switch=yes
New Line.broken bus1=c bus2=e linecode=wire length=1 units=km
Open Line.broken 1 2
New Line.far bus1=b bus2=d linecode=wire length=5 units=km
New Vsource.other bus1=d basekv=12.47 pu=1.01 angle=9 r1=0.2 x1=1 r0=0.2 x0=1
New Load.b bus1=b kv=12.47 kw=1500 kvar=500
New Load.e phases=1 bus1=e.3 kv=7.2 kw=200 kvar=50
""",
}
CIRCUITS = {name: _HEAD + body + _BASES for name, body in _BODIES.items()}
CIRCUITS["example"] = EXAMPLE.read_text()


def with_phases(folder, script):
    """The path of a script, and its feeder."""
    pytest.importorskip("dss")
    (path := Path(folder, "circuit.dss")).write_text(CIRCUITS.get(script, script))
    return path, import_feeder(path, phases=True).feeder


class OpenDss:
    """A circuit in an engine of its own, solved with its controls acting."""

    def __init__(self, path):
        path = Path(path).resolve()
        # A new engine may move the process to the folder in which the library was loaded.
        with chdir(path.parent):
            self.engine = pytest.importorskip("dss").DSS.NewContext()
        self.engine.AllowChangeDir = False
        self.circuit = self.engine.ActiveCircuit
        with chdir(path.parent):
            self.run(f'redirect "{path}"')
        self.run("set maxiterations=300 maxcontroliter=300 tolerance=1e-8")
        self.solve(controls=True)
        self._loads = {}

    def run(self, command):
        self.engine.Text.Command = command

    def solve(self, *, controls):
        self.run(f"solve controlmode={'static' if controls else 'off'}")
        assert self.circuit.Solution.Converged
        return self

    def set_power(self, feeder, powers):
        """In place of the script's loads: constant MVA injected, by resource or by nominal load."""
        buses = {bus.id: bus for bus in feeder.buses}
        if not self._loads:
            for kind in "load", "generator", "pvsystem", "storage":
                self.run(f"batchedit {kind}..* enabled=no")
        drawn = dict.fromkeys(self._loads, 0j)
        for where, mva in powers:
            bus = buses[where.bus]
            nodes = ["abc".index(phase) + 1 for phase in where.phases or bus.phases]
            ends = [(node, bus.neutral) for node in nodes]
            if where.connection == "delta" or bus.floating:
                ends = [(one, other) for one in nodes for other in nodes if one < other]
            for one, other in ends:
                key = f"{bus.id}.{one}.{other}"
                drawn[key] = drawn.get(key, 0) - 1000 * mva / len(ends)
        for key, kva in drawn.items():
            if key not in self._loads:
                self._loads[key] = f"ours{len(self._loads)}"
                kv = buses[key.partition(".")[0]].kv / math.sqrt(3)
                band = "vminpu=0.01 vlowpu=0.001 vmaxpu=9"
                self.run(f"new load.{self._loads[key]} phases=1 bus1={key} kv={kv} {band}")
            self.run(f"edit load.{self._loads[key]} kw={kva.real!r} kvar={kva.imag!r}")
        return self

    def set_positions(self, feeder, taps, capacitors):
        for regulator in feeder.regulators:
            self.run(
                f"edit transformer.{regulator.id} wdg={regulator.terminal} tap={taps[regulator.id]}"
            )
        for name, is_on in capacitors.items():
            self.circuit.Capacitors.Name = name
            (self.circuit.Capacitors.Close if is_on else self.circuit.Capacitors.Open)()
        return self

    def replay(self, case, period, *, controls=False):
        """A cleared period's awards, from its published positions."""
        awarded = [
            (k, k.sold_mw(period.awards[k.id]) * complex(1, k.q_ratio)) for k in case.resources
        ]
        self.set_power(case.feeder, awarded)
        return self.set_positions(case.feeder, period.taps, period.capacitors).solve(
            controls=controls
        )

    def taps(self, feeder):
        found, transformers = {}, self.circuit.Transformers
        for regulator in feeder.regulators:
            transformers.Name = regulator.id
            transformers.Wdg = regulator.terminal
            found[regulator.id] = transformers.Tap
        return found

    def capacitors(self, feeder):
        found = {}
        for capacitor in feeder.capacitors:
            self.circuit.Capacitors.Name = capacitor.id
            found[capacitor.id] = bool(self.circuit.Capacitors.States[0])
        return found

    def voltages_pu(self, feeder):
        """By bus and phase, or by pair at a floating bus. A high leg is 1 at its own nominal."""
        phasors = np.asarray(self.circuit.AllBusVolts).view(complex) / 1000
        kv, found = dict(zip(self.circuit.AllNodeNames, phasors, strict=True)), {}
        for bus in feeder.buses:
            own = {phase: kv[f"{bus.id}.{'abc'.index(phase) + 1}"] for phase in bus.phases}
            if bus.floating:
                for pair in (pair for pair in ("ab", "bc", "ca") if set(pair) <= set(own)):
                    found[bus.id, pair] = abs(own[pair[0]] - own[pair[1]]) / bus.kv
                continue
            for phase, voltage in own.items():
                size = abs(voltage - kv.get(f"{bus.id}.{bus.neutral}", 0)) / bus.kv
                found[bus.id, phase] = size if size > 0.85 else size * math.sqrt(3)
        return found

    def outside_pu(self, feeder):
        bands = {bus.id: (bus.v_min_pu, bus.v_max_pu) for bus in feeder.buses}
        voltages = self.voltages_pu(feeder).items()
        return max(max(bands[bus][0] - pu, pu - bands[bus][1]) for (bus, _), pu in voltages)

    def loading(self, feeder):
        """The highest current over its rating."""
        names, highest = (
            {name.split(".")[1]: name for name in self.circuit.PDElements.AllNames[::-1]},
            0,
        )
        for element in (own for own in feeder.elements if own.max_amps):
            self.circuit.SetActiveElement(names.get(element.id, element.id))
            active = self.circuit.ActiveCktElement
            amps = np.abs(np.asarray(active.Currents).view(complex))
            highest = max(
                highest,
                amps[: None if element.is_line else active.NumPhases].max() / element.max_amps,
            )
        return highest

    @property
    def intake_mw(self):
        mw = 0
        for name in self.circuit.Vsources.AllNames:
            self.circuit.SetActiveElement(f"vsource.{name}")
            mw -= sum(self.circuit.ActiveCktElement.Powers[::2]) / 1000
        return mw

    @property
    def losses_mw(self):
        return self.circuit.Losses[0] / 1e6

    def assert_holds(self, case, period):
        """Within the limits, with the losses bought and the voltages as published."""
        self.replay(case, period)
        assert self.outside_pu(case.feeder) <= 1e-4
        assert self.loading(case.feeder) <= 1.001
        assert abs(self.intake_mw - period.position_mw) <= 0.02 * self.losses_mw
        published = {
            (bus, p): pu for bus, own in period.phase_voltage_pu.items() for p, pu in own.items()
        }
        assert published == pytest.approx(self.voltages_pu(case.feeder), abs=1e-6)
