"""How far a feeder's balanced equivalent lies from OpenDSS's own unbalanced solution.

python scripts/compare_opendss.py MASTER.dss...
"""

import sys
from collections import defaultdict

import numpy as np

from feedermarket.formats.feeders import import_feeder
from feedermarket.formats.feeders.opendss import master_file
from feedermarket.formats.feeders.opendss.elements import elements_of
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load


def compare(master: str) -> str:
    elements = elements_of(master_file.solve(master))
    phase_kv = defaultdict(dict)
    for element in elements:
        for terminal, bus in enumerate(element.buses):
            for k in element.live(terminal):
                phase_kv[bus][element.nodes[terminal, k]] = abs(element.kv[terminal, k])
    source = next(e for e in elements if e.kind == "vsource")
    source_kw = -1000 * source.drawn_mva.real
    load_kw = 1000 * sum(
        e.drawn_mva.real for e in elements if not e.is_series and e.kind != "vsource"
    )

    feeder = import_feeder(master).feeder
    network, linear = network_of(feeder), network_of(feeder, "linear")
    injections = -nominal_load(feeder, network.places)
    flow = network.power_flow(*injections)
    kw = 1000 * flow.intake_mw[0]
    # OpenDSS measures after the source's own impedance, which here is a branch.
    for branch in (own for own in feeder.branches if own.id == str(source)):
        sent = network.flows(flow.at(0))[branch.id]
        kw -= 1000 * branch.r_pu * (sent.mw**2 + sent.mvar**2) / feeder.substation_voltage_pu**2
    lines = [
        f"{master}: {len(feeder.buses)} buses; OpenDSS, then the equivalent",
        f"  source kW {source_kw:9.1f} {kw:9.1f}",
        f"  losses kW {source_kw - load_kw:9.1f} {kw - load_kw:9.1f}",
    ]
    for model, voltages_pu in {
        "AC": network.voltage_pu(flow.at(0)),
        "linear": linear.voltage_pu(linear.state(*injections)),
    }.items():
        gaps = [
            voltage - np.array([*phase_kv[bus.id].values()]) * np.sqrt(3) / bus.kv
            for bus, voltage in zip(feeder.buses, voltages_pu, strict=True)
            if phase_kv[bus.id]
        ]
        by_bus = np.abs([gap.mean() for gap in gaps])
        lines.append(
            f"  {model} voltage gap, pu: mean {by_bus.mean():.4f}, worst bus {by_bus.max():.4f}, "
            f"worst phase {np.abs(np.concatenate(gaps)).max():.4f}"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    for path in sys.argv[1:]:
        print(compare(path))
