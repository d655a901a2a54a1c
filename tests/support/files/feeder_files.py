"""Small feeders in other formats, and their AC solutions."""

from importlib.metadata import distribution

import numpy as np

from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree
from feedermarket.grid.steering import Steering

# Ohms and kW. At 10 kV and 2 MVA the base is 50 ohms.
MATPOWER = """\
function mpc = three
%THREE  A made-up feeder; it's small.
mpc.version = '2';
mpc.baseMVA = 6/3;
mpc.bus = [ %% kW
    1  3    0    0  0  0  1  1  0  10  1  1.1  0.9;
    2  1  400  100  0  0  1  1  0  10  1  1.1  0.9;
%   9  1  999  999  0  0  1  1  0  10  1  1.1  0.9;
    7  1  200  -50  0  0  1  1  0  10  1  1.1  0.9
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1.02, 100, 1];
mpc.branch = [
    1  2  1    2  0  0  0  0  0  0  1;
    2  7  5/2 ... the rest follows
               4  0  0  0  0  0  0  1;
    7  1  1    1  0  0  0  0  0  0  0;
];
mpc.bus_name = {'a % ]'; 'it''s'; 'c'};
define_constants;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) ./ 1e3;
"""

OPENDSS_UNITS = """\
New Circuit.units basekv=12.47 bus1=head r1=0 x1=1e-5 r0=0 x0=1e-5
New Line.trunk bus1=head bus2=a r1=0.3 x1=0.6 c1=0 c0=0 length=2
New Line.spur bus1=a bus2=b r1=0.3 x1=0.6 c1=0 c0=0 length=1
New Load.a bus1=a kv=12.47 kw=900 kvar=300
New Generator.diesel bus1=a kv=12.47 kw=400 pf=0.9
New Generator.wind1 bus1=b kv=12.47 kw=1500 pf=1
New Generator.spare bus1=b kv=12.47 kw=70 enabled=no
New PVSystem.roof bus1=b.2 phases=1 kv=7.2 pmpp=60 kva=50 irradiance=0.5
New PVSystem.field bus1=a kv=12.47 pmpp=500 kva=600 %pmpp=80 irradiance=0
New Storage.shed bus1=b kv=12.47 kwrated=200 kwhrated=800 kwhstored=300 %reserve=15
~ %effcharge=95 %effdischarge=88 state=charging %charge=50
Set voltagebases=[12.47]
Calcv
"""


def published_case(name):
    return distribution("matpower").locate_file(f"matpower/data/{name}.m")


def at_nominal_load(feeder):
    load = np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]).T
    return AcFlow(Tree(feeder)).solve(*-load)


def solved(feeder, share=1.0, *, relays=False):
    """At a share of nominal load: the voltages by bus, the MW taken in, and the positions."""
    network = network_of(feeder)
    power, steering = -share * nominal_load(feeder, network.places), Steering(network)
    if relays:
        steering.act(*power)
    flow = network.power_flow(*power, steering.positions)
    voltages = dict(zip(network.buses, network.voltage_pu(flow.at(0)), strict=False))
    return voltages, flow.intake_mw[0], network.controls.published(steering.positions)


def damaged(text, random, scraps):
    """The text with a few stretches cut, doubled or replaced."""
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(text) + 1)
        end = start + random.choice([0, 1, 1, 2, 5, 40])
        text = text[:start] + random.choice(["", text[start:end] * 2, *scraps]) + text[end:]
    return text


def village(pp):
    """A pandapower network with one of each kind of unit. Buses 2 and 3 are coupled in a ring."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for one, other in ((0, 1), (1, 2), (1, 3), (3, 4)):
        pp.create_line_from_parameters(net, one, other, 2, 0.3, 0.2, 0, 0.2)
    pp.create_switch(net, 2, 3, "b")
    pp.create_loads(net, [1, 3], [0.8, 0.5], [0.2, 0.1], scaling=0.9)
    pp.create_sgen(net, 3, 0.2, -0.05, sn_mva=0.31234, name="School", type="PV", scaling=0.5)
    pp.create_sgen(net, 4, 3.0, name="Hill", type="WP", scaling=0.1)
    pp.create_sgen(net, 4, 0.1, sn_mva=0.5, max_p_mw=0.4, type="CHP diesel")
    pp.create_sgen(net, 1, 9.0, type="PV", in_service=False)
    pp.create_sgen(net, 5, 0.0, sn_mva=1.0, type="PV")
    pp.create_gen(net, 1, 0.25, vm_pu=1.02)
    pp.create_storage(
        *(net, 2, 0.1, 1.2), min_e_mwh=0.2, soc_percent=40, min_p_mw=-0.5, max_p_mw=0.3
    )
    net.storage["efficiency_percent"] = 92.0
    return net
