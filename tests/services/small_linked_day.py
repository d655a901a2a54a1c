"""A linked day small enough to check by hand."""

from tests.support.markets.small_markets import backup, load, market, solar


def battery(name="cell", **fields):
    """1 MW and 2 MWh, half full, which keeps 0.9 each way."""
    figures = {"charge_mw": 1, "discharge_mw": 1, "capacity_mwh": 2, "initial_mwh": 1}
    figures |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return {
        "id": name,
        "participant": "storeco",
        "kind": "storage",
        "bus": "1",
        **figures,
        **fields,
    }


def small_linked_day(**fields):
    """A cheap hour and a dear one, with a store, a ramp, uncertain loads and trade."""
    return market(
        load("town", [1.0, 0.5], sigma_mw=0.05, bus="2"),
        solar("sun", [0.5, 0.4], 0.1, participant="sunny"),
        battery(discharge_price=2),
        backup(ramp_up_mw_per_hour=1, initial_mw=0),
        load("farm", 0.2, sigma_mw=[0.1, 0.02]),
        **{
            "buses": 3,
            "periods": 2,
            "wholesale_price": [20, 80],
            "export_limit_mw": 5,
            "export_price": [15, 75],
            "balancing_purchase": {"mw": 2, "price": [40, 100]},
            "balancing_sale": {"mw": 2, "price": 10},
            "load_correlation": 0.3,
            "deviation_penalty": {"price": 7, "tolerance_mw": 0.1},
        }
        | fields,
    )
