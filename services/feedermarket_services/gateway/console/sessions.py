"""Who is signed in. A browser holds a random name for its session, and never the token."""

import secrets
import time
from dataclasses import dataclass, field

from feedermarket.api.tokens import sha256_of

LIFE_S = 12 * 3600
# For each token. One more ends the oldest.
MOST_SESSIONS = 20


@dataclass
class Session:
    token: str = field(repr=False)
    # Every form carries this, which another site cannot read.
    proof: str = field(default_factory=secrets.token_urlsafe, repr=False)
    ends_at: float = field(default_factory=lambda: time.time() + LIFE_S)
    # What the next page says has been done.
    news: str = ""


class Sessions:
    def __init__(self) -> None:
        # By the hash of their names, oldest first.
        self._open: dict[str, Session] = {}

    def open(self, token: str) -> str:
        """Returns the new session's name."""
        now, name = time.time(), secrets.token_urlsafe()
        self._open = {key: own for key, own in self._open.items() if own.ends_at > now}
        self._open[sha256_of(name)] = Session(token)
        for key in [key for key, own in self._open.items() if own.token == token][:-MOST_SESSIONS]:
            del self._open[key]
        return name

    def find(self, name: str) -> Session | None:
        session = self._open.get(sha256_of(name))
        return session if session and session.ends_at > time.time() else None

    def close(self, name: str) -> None:
        self._open.pop(sha256_of(name), None)
