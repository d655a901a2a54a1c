"""Case and feeder files."""

from typing import Any

from feedermarket.coupling import sold_access
from feedermarket.dayahead.case import Case
from feedermarket.formats.documents import write_document
from feedermarket.formats.files import FilePath
from feedermarket.formats.markets.auction_results import read_cleared_auction
from feedermarket.formats.markets.folders import market_document
from feedermarket.formats.markets.references import MarketFile, check_same_feeder, read_feeder

__all__ = ["case_document", "read_case", "read_feeder", "write_case"]


def read_case(path: FilePath) -> Case:
    """A case from JSON or YAML.

    Its `feeder`, `resources` and `forecast` may be paths of files, and its `access` that of a
    cleared auction's folder. All are relative to the case.
    """
    file, cleared = MarketFile(path, Case), None
    if isinstance(file.fields.get("access"), str):
        cleared = file.follow("access", file.fields.pop("access"), read_cleared_auction)
    case = file.parse()
    if cleared is None:
        return case
    auction, result = cleared
    with file.blamed("access"):
        check_same_feeder(case.feeder, auction.feeder, "the auction")
        return case.model_copy(update={"access": sold_access(result, case)})


def write_case(path: FilePath, case: Case) -> None:
    """Write a case, feeder included, as YAML if the suffix asks for it and otherwise as JSON."""
    write_document(path, case_document(case))


def case_document(case: Case) -> dict[str, Any]:
    """A case as plain data, with its defaults written out."""
    return market_document(case, "feeder", "access", "resources")
