"""Operations on tokens."""

from dataclasses import dataclass, field
from datetime import datetime

from feedermarket.api.convert import from_message
from feedermarket.api.records import Token, TokenRole
from feedermarket.api.tokens import is_token, new_token, sha256_of
from feedermarket.api.v1 import identity_pb2 as pb
from feedermarket.client.plans import Plan, call, listed
from feedermarket.core.errors import InputError


@dataclass(frozen=True)
class IssuedToken:
    """A new token's record, and the only copy of the token itself."""

    token: Token
    secret: str = field(repr=False)


def issue_token(
    role: TokenRole, account: str, *, expire_time: datetime | None = None
) -> Plan[IssuedToken]:
    """Make a token, by default for 90 days. Only its hash is sent to the service."""
    secret = new_token()
    terms = {"role": role, "account": account, "expire_time": expire_time}
    response = yield from call(pb.IssueTokenRequest, sha256=sha256_of(secret), **terms)
    return IssuedToken(from_message(Token, response.token), secret)


def list_tokens(account: str = "") -> Plan[list[Token]]:
    """The records of one account's tokens, or of all, oldest first."""
    return listed(Token, pb.ListTokensRequest, "tokens", account=account)


def revoke_token(token_id: str) -> Plan[Token]:
    """Revoke a token for good. Its open streams end."""
    if is_token(token_id):
        raise InputError("give the token's id, not the token itself")
    response = yield from call(pb.RevokeTokenRequest, token_id=token_id)
    return from_message(Token, response.token)


def whoami() -> Plan[Token]:
    """The record of this client's own token."""
    response = yield from call(pb.GetCallerRequest)
    return from_message(Token, response.token)
