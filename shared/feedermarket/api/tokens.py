"""Tokens: random strings, of which the services keep only a hash."""

import hashlib
import re
import secrets
from pathlib import Path

from feedermarket.core.errors import InputError

# The characters of RFC 6750, which cover hexadecimal and both kinds of base 64.
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{32,512}")
_MOST_FILE_BYTES = 4096


def new_token() -> str:
    """256 random bits, behind a prefix by which a scanner can find one that has leaked."""
    return f"fm_{secrets.token_urlsafe(32)}"


def is_token(text: str) -> bool:
    return bool(_TOKEN.fullmatch(text))


def sha256_of(token: str) -> str:
    """What is stored of a token. It is too random to guess, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode()).hexdigest()


def checked_token(text: str, source: str) -> str:
    """A token without the space round it. The error never quotes it."""
    if not is_token(token := text.strip()):
        raise InputError("a token is 32 to 512 letters, digits and any of . _ ~ + / = -", source)
    return token


def read_token(path: Path) -> str:
    """The token in a file of its own."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_FILE_BYTES)
    except OSError as error:
        # Whoever gives the token in place of its file's name must not find it in a log.
        name = "the token file" if len(path.parts) == 1 and is_token(path.name) else str(path)
        raise InputError(f"cannot be read: {error.strerror}", name) from None
    # Windows PowerShell redirects output as UTF-16.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return checked_token(data.decode(encoding, errors="replace"), str(path))
