"""How far a feeder's balanced equivalent lies from OpenDSS's own unbalanced solution.

python scripts/compare_opendss.py MASTER.dss...
"""

import sys
from collections import defaultdict

import numpy as np

from feedermarket.formats.feeders import import_feeder
from feedermarket.formats.feeders.opendss import master_file
from feedermarket.formats.feeders.opendss.elements import Element
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.network import RadialNetwork


def compare(master: str) -> str:
    elements = [
        Element(record) for record in master_file.solve(master)["elements"] if "data" in record
    ]
    phase_kv = defaultdict(dict)
    for element in elements:
        for terminal, bus in enumerate(element.buses):
            for k in element.live(terminal):
                phase_kv[bus][element.nodes[terminal, k]] = abs(element.kv[terminal, k])
    source = next(e for e in elements if e.kind == "vsource")
    source_kva = -1000 * source.drawn_mva
    load_kw = 1000 * sum(
        e.drawn_mva.real for e in elements if not e.is_series and e.kind != "vsource"
    )

    feeder = import_feeder(master).feeder
    network = RadialNetwork(feeder)
    injections = -np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]).T
    state = AcFlow(network.tree).solve(*injections).received[..., 0]
    kw, kvar = 1000 * state[:2, network.tree.index[source.buses[0]]]
    lines = [
        f"{master}: {len(feeder.buses)} buses; OpenDSS, then the equivalent",
        f"  source kW   {source_kva.real:9.1f} {kw:9.1f}",
        f"  source kvar {source_kva.imag:9.1f} {kvar:9.1f}",
        f"  losses kW   {source_kva.real - load_kw:9.1f} {kw - load_kw:9.1f}",
    ]
    for model, squared in {"AC": state[2], "linear": network.state(*injections)[2]}.items():
        gaps = [
            voltage - np.array([*phase_kv[bus.id].values()]) * np.sqrt(3) / bus.kv
            for bus, voltage in zip(feeder.buses, np.sqrt(squared), strict=True)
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
