"""The folder that a cleared auction is written to."""

from collections.abc import Iterator
from pathlib import Path

from feedermarket.access.auction import Auction
from feedermarket.access.results import AuctionResult
from feedermarket.formats.files import FilePath
from feedermarket.formats.markets.folders import (
    AUCTION_COPY,
    check_belonging,
    market_document,
    prepare_folder,
    read_copy,
    read_result,
    write_result,
)


def write_auction(directory: FilePath, auction: Auction, result: AuctionResult) -> None:
    """Write `result.json`, `statements.csv`, and a self-contained copy of the auction."""
    prepare_folder(directory, "auction")
    long_keys = "feeder", "utility_range", "utility_history", "bids", "aggregators"
    write_result(directory, AUCTION_COPY, market_document(auction, *long_keys), result)


def read_auction_result(directory: FilePath) -> AuctionResult:
    """The result alone, which is all that someone who does not know the network needs."""
    return read_result(Path(directory), AuctionResult, "auction")


def read_cleared_auction(directory: FilePath) -> tuple[Auction, AuctionResult]:
    """What `write_auction` wrote."""
    result, copy = read_auction_result(directory), Path(directory, AUCTION_COPY)
    auction = read_copy(copy, Auction)
    check_belonging(_differences(auction, result), copy)
    return auction, result


def _differences(auction: Auction, result: AuctionResult) -> Iterator[str]:
    starts = [auction.period_start(period) for period in range(auction.periods)]
    found = [period.start for period in result.periods]
    if result.period_minutes != auction.period_minutes or starts != found:
        yield "periods"
    if result.power_factor != auction.power_factor:
        yield "power factors"
    buses = {bus.id for bus in auction.feeder.buses}
    for period in result.periods:
        if period.injection_price.keys() != buses or any(a.bus not in buses for a in period.awards):
            yield "buses"
    if auction.feeder.has_phases != (result.network_model == "three_phase"):
        yield "phases"
