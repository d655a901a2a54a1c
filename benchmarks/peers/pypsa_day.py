"""A day with nothing uncertain and no voltage limits, in PyPSA.

PyPSA needs a newer pandas than pandapower takes, so this runs in an environment of its own and
imports nothing of ours. It reads a case as JSON on standard input, and prints the cost, the prices
and the seconds that `optimize` took.
"""

import json
import logging
import sys
import time

import numpy as np
import pypsa

AMPLE_MW = 1e4


def network_of(case):
    periods, hours = case["periods"], case["period_minutes"] / 60
    network = pypsa.Network()
    network.set_snapshots(range(periods))
    network.snapshot_weightings = network.snapshot_weightings * hours

    def series(figure):
        return np.full(periods, figure, dtype=float)

    def supply(name, bus, most_mw, price, sign=1):
        """A unit of 1 MW, so that its bounds are in MW. A negative sign makes it demand."""
        most = {"p_max_pu": series(most_mw), "marginal_cost": sign * series(price)}
        network.add("Generator", name, bus=bus, p_nom=1, sign=sign, **most)

    def link(name, ends, most_mw, **terms):
        network.add("Link", name, bus0=ends[0], bus1=ends[1], p_nom=1, p_max_pu=most_mw, **terms)

    feeder = case["feeder"]
    network.add("Bus", [bus["id"] for bus in feeder["buses"]])
    for branch in feeder["branches"]:
        ends = {"bus0": branch["from"], "bus1": branch["to"]}
        network.add("Line", branch["id"], **ends, x=1, s_nom=branch.get("max_mw", AMPLE_MW))
    substation, price = feeder["substation"], case["wholesale_price"]
    supply("(import)", substation, AMPLE_MW, price)
    supply("(export)", substation, case["export_limit_mw"], case.get("export_price", price), -1)

    constant = 0.0
    for unit in case["resources"]:
        name, bus, own = unit["id"], unit["bus"], f"{unit['id']} (inside)"
        if unit["kind"] == "fixed_load":
            network.add("Load", name, bus=bus, p_set=series(unit["mw"]))
        elif unit["kind"] == "renewable":
            spill_cost = series(unit.get("spill_cost", case["spill_cost"]))
            supply(name, bus, unit["forecast_mw"], -spill_cost)
            constant += hours * spill_cost @ series(unit["forecast_mw"])
        elif unit["kind"] == "storage":
            least_mwh, delivered = series(unit["min_mwh"]), unit["discharge_efficiency"]
            least_mwh[-1] = max(least_mwh[-1], unit.get("final_mwh", unit["initial_mwh"]))
            bounds = {"e_min_pu": least_mwh, "e_max_pu": series(unit["capacity_mwh"])}
            network.add("Bus", own)
            network.add("Store", name, bus=own, e_nom=1, e_initial=unit["initial_mwh"], **bounds)
            network.add("Load", name, bus=own, p_set=series(unit["use_mw"]))
            link(
                f"{name} in",
                (bus, own),
                series(unit["charge_mw"]),
                efficiency=unit["charge_efficiency"],
            )
            wear = series(unit["discharge_price"]) * delivered
            most_mw = series(unit["discharge_mw"]) / delivered
            link(f"{name} out", (own, bus), most_mw, efficiency=delivered, marginal_cost=wear)
        else:
            # The blocks meet at a bus of their own, and the ramp is on the link to it.
            sign = 1 if unit["kind"] == "generator" else -1
            network.add("Bus", own)
            for number, block in enumerate(unit["blocks"]):
                supply(f"{name} {number}", own, block["mw"], block["price"], sign)
            up, down = (
                hours * unit.get(f"ramp_{way}_mw_per_hour", np.nan) for way in ("up", "down")
            )
            least_mw, most_mw = series(0), series(AMPLE_MW)
            if "initial_mw" in unit:
                least_mw[0] = np.fmax(unit["initial_mw"] - down, 0)
                most_mw[0] = np.fmin(unit["initial_mw"] + up, AMPLE_MW)
            ramps = {"ramp_limit_up": up, "ramp_limit_down": down}
            link(name, (own, bus)[::sign], most_mw, p_min_pu=least_mw, **ramps)
    return network, constant


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    case = json.load(sys.stdin)
    network, constant = network_of(case)
    started = time.perf_counter()
    network.optimize(solver_options={"threads": 1, "output_flag": False})
    seconds = time.perf_counter() - started
    prices = network.buses_t.marginal_price[[bus["id"] for bus in case["feeder"]["buses"]]]
    found = {"cost": network.objective + constant, "prices": prices.to_numpy().tolist()}
    print(json.dumps({**found, "seconds": seconds}))
