"""What the summaries say, where the report's own tests do not reach."""

import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket_cli.summary import print_auction
from tests.support.services import access_bid, small_auction


@pytest.mark.parametrize(
    ("mw", "revenue", "billed"), [(0.1, "0.40", "0.40"), (0.102, "0.41", "0.40")]
)
def test_revenue_is_told_from_the_sum_of_rounded_bills(capsys, mw, revenue, billed):
    # Access costs 2, so each of the two owes 0.200 or 0.204, and pays 0.20.
    bids = [access_bid(name, "1", "injection", (mw, 30)) for name in "ab"]
    auction = small_auction(bids=bids, periods=1)
    print_auction(auction, clear_auction(auction))
    text = " ".join(capsys.readouterr().out.split())
    assert f"revenue {revenue}," in text and f"(DSO) {billed}" in text
    assert ("each bill is rounded" in text) == (revenue != billed)
