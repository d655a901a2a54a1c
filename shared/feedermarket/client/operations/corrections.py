"""What corrected meter readings changed."""

from itertools import groupby

from feedermarket.api.convert import from_message
from feedermarket.api.publications import Correction
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1 import results_pb2
from feedermarket.client.plans import Plan, paged
from feedermarket.core.money import Role


def get_corrections(
    market_id: str, account: str = "", *, role: Role | None = None, version: int = 0
) -> Plan[list[Correction]]:
    """How a settlement, by default the latest, differs from the version before it.

    With no account, the operator gets every account's and a participant its own. A first version
    corrects nothing.
    """
    query = pb.PublicationQuery(market_id=market_id, version=version)
    fields = {"publication": query, "account": account, "role": role}
    pieces = yield from paged(pb.ListCorrectionsRequest, "corrections", **fields)
    corrections = []
    for _, of_account in groupby(pieces, lambda piece: (piece.role, piece.account)):
        whole = results_pb2.Correction()
        for piece in of_account:
            whole.MergeFrom(piece)
        corrections.append(from_message(Correction, whole))
    return corrections
