"""Host the most solar on a circuit with distopf. It runs in an environment of its own.

Standard input has the master file, the taps by output bus and phase, and the sites.
"""

import json
import sys
import time

import distopf
import pandas


def main():
    job = json.load(sys.stdin)
    case = distopf.create_case(job["master"])
    case.bus_data[["cvr_p", "cvr_q"]] = 0.0
    case.bus_data[["v_min", "v_max"]] = job["band"]
    for bus, phase, tap in job["taps"]:
        row = case.reg_data.to_name == bus
        case.reg_data.loc[row, [f"ratio_{phase}", f"tap_{phase}"]] = tap, round((tap - 1) / 0.00625)
    ids = dict(zip(case.bus_data.name, case.bus_data.id, strict=True))
    blank = dict.fromkeys(case.gen_data.columns, 0.0) | {"primary_phase": "", "gen_shape": ""}
    case.gen_data = pandas.DataFrame(
        blank
        | {"id": ids[bus], "name": bus, "phases": phase, "control_variable": "P"}
        | {f"p_{phase}": mw, f"s_{phase}_max": 2 * mw}
        for bus, phase, mw in job["sites"]
    )
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        # Its `gen_max` objective fails by name in this release, so that LP is put together here.
        model = distopf.LinDistModel(
            case.branch_data, case.bus_data, case.gen_data, case.cap_data, case.reg_data
        )
        x = distopf.lp_solve(model, distopf.gradient_curtail(model)).x
        tables = model.get_voltages(x), model.get_p_gens(x)
        seconds.append(time.perf_counter() - started)
    voltages, output = (table.set_index("name") for table in tables)
    answer = {
        "seconds": min(seconds),
        "output_mw": [output.loc[bus, phase] for bus, phase, _ in job["sites"]],
        "voltages": {bus: {p: row[p] for p in "abc"} for bus, row in voltages.iterrows()},
    }
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
