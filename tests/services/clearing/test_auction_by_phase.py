"""An auction by phase and at a stated risk, through the services."""

import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InputError
from feedermarket.examples import load_auction


def test_it_clears_as_the_library_does_and_bidders_are_not_shown_the_history(
    services, client, name
):
    whole = load_auction("phases12").period(18)
    history = [
        item.model_dump(include={"bus", "phases", "connection"})
        | {"injection_mw": [share * item.min_mw for share in (0.7, 0.9, 0.8, 0.6)]}
        for item in whole.utility_range
    ]
    changed = {"utility_range": (), "utility_history": history, "risk_level": 0.05}
    auction = whole.parse(vars(whole) | changed | {"aggregators": ()})
    client.load_auction(name, auction)
    depot = services.client_as("participant", "depot")
    [receipt] = depot.submit_bids(name, auction.bids[2:3])
    assert (receipt.bid_id, receipt.revision) == ("depot/village/withdrawal/b", 2)
    with pytest.raises(InputError, match="bus farm has only c"):
        depot.submit_bids(name, [auction.bids[2].model_copy(update={"bus": "farm"})])
    shown = depot.get_market(name).terms.auction
    assert (shown.utility_history, shown.risk_level) == ((), 0.05)

    client.close_gate(name)
    client.publish(client.clear(name).id)
    result = clear_auction(auction)
    assert client.get_auction_result(name) == result
    [prices], [won] = depot.get_access_prices(name), depot.get_access_awards(name)
    assert prices.phase_withdrawal_price == result.periods[0].phase_withdrawal_price
    assert [award.phases for award in won.awards] == [None, "a", "b"]
