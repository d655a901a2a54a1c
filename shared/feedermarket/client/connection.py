"""How a program finds the services, and what it shows them."""

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from feedermarket.api.methods import Addresses
from feedermarket.api.tokens import checked_token, read_token
from feedermarket.client.clients import AsyncClient, Client
from feedermarket.core.errors import InputError

# What `feedermarket up` leaves for its clients, and where by default.
DATA_FOLDER = "feedermarket-data"
ADDRESSES_FILE = "addresses.json"
OPERATOR_TOKEN_FILE = "operator.token"

_YES = ("1", "true", "t", "yes", "y", "on")


@dataclass(frozen=True)
class Connection:
    """The arguments of a client."""

    addresses: Addresses
    token: str = field(repr=False)
    ca_file: Path | None = None
    allow_insecure: bool = False

    @classmethod
    def find(
        cls,
        data: Path | str | None = None,
        *,
        token_file: Path | str | None = None,
        ca_file: Path | str | None = None,
        allow_insecure: bool | None = False,
        network: str | None = None,
        bids: str | None = None,
        clearing: str | None = None,
        prices: str | None = None,
    ) -> Self:
        """Take each setting from its argument, its FEEDERMARKET_* variable, or `up`'s folder."""
        named_folder = data or _variable("DATA")
        folder = Path(named_folder or DATA_FOLDER)
        local = _addresses_in(folder, required=bool(named_folder))
        given = {"network": network, "bids": bids, "clearing": clearing, "prices": prices}
        given = {name: one or _variable(f"{name.upper()}_ADDRESS") for name, one in given.items()}
        addresses = replace(local or Addresses(), **{k: v for k, v in given.items() if v})
        # The folder's token goes to the folder's own services alone.
        fallback = folder / OPERATOR_TOKEN_FILE if addresses == local else None
        ca_file = ca_file or _variable("CA_FILE")
        return cls(
            addresses,
            _token(token_file, fallback),
            Path(ca_file) if ca_file else None,
            allow_insecure or _variable("ALLOW_INSECURE").lower() in _YES,
        )

    def client(self, **patience: float) -> Client:
        """A blocking client. Takes its `timeout_s` and `patience_s`."""
        return Client(**self._arguments(patience))

    def async_client(self, **patience: float) -> AsyncClient:
        """The same for asyncio."""
        return AsyncClient(**self._arguments(patience))

    def _arguments(self, patience: dict[str, float]) -> dict[str, Any]:
        return vars(self) | patience


def _variable(name: str) -> str:
    return os.environ.get(f"FEEDERMARKET_{name}", "").strip()


def _token(given_file: Path | str | None, fallback: Path | None) -> str:
    if not given_file and _variable("TOKEN"):
        return checked_token(_variable("TOKEN"), "FEEDERMARKET_TOKEN")
    if file := given_file or _variable("TOKEN_FILE") or fallback:
        return read_token(Path(file))
    raise InputError(
        "no token: give --token-file, set FEEDERMARKET_TOKEN or FEEDERMARKET_TOKEN_FILE, "
        "or name the folder of `feedermarket up` with --data"
    )


def _addresses_in(folder: Path, *, required: bool) -> Addresses | None:
    path = folder / ADDRESSES_FILE
    try:
        stored = json.loads(path.read_bytes())
        return Addresses(**{name: str(stored[name]) for name in vars(Addresses())})
    except OSError as error:
        if not required:
            return None
        fault = f"cannot be read: {error.strerror}; has `feedermarket up` run with this folder?"
        raise InputError(fault, str(path)) from None
    except (ValueError, TypeError, KeyError):
        raise InputError("is not as `feedermarket up` wrote it", str(path)) from None
