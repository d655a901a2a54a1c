"""Small feeders in other formats, and their AC solutions."""

from importlib.metadata import distribution

import numpy as np

from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree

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


def published_case(name):
    return distribution("matpower").locate_file(f"matpower/data/{name}.m")


def at_nominal_load(feeder):
    load = np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]).T
    return AcFlow(Tree(feeder)).solve(*-load)


def damaged(text, random, scraps):
    """The text with a few stretches cut, doubled or replaced."""
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(text) + 1)
        end = start + random.choice([0, 1, 1, 2, 5, 40])
        text = text[:start] + random.choice(["", text[start:end] * 2, *scraps]) + text[end:]
    return text
