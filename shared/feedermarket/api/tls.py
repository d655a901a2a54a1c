"""Certificates from files, checked here because gRPC would report a bad one as a dead network."""

import ssl
from pathlib import Path

import grpc

from feedermarket.core.errors import InputError


def channel_credentials(ca_file: Path | str | None) -> grpc.ChannelCredentials:
    """Trusts the certificates in a PEM file, or else the public authorities."""
    if ca_file is None:
        return grpc.ssl_channel_credentials()
    certificates = _read(Path(ca_file))
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(ca_file)
    except ssl.SSLError:
        raise InputError("holds no certificate in PEM form", str(ca_file)) from None
    return grpc.ssl_channel_credentials(certificates)


def server_credentials(cert_file: Path, key_file: Path) -> grpc.ServerCredentials:
    pair = (_read(key_file), _read(cert_file))
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert_file, key_file, password="")
    except ssl.SSLError:
        fault = f"{cert_file} and {key_file} are not a PEM certificate and its unencrypted key"
        raise InputError(fault) from None
    return grpc.ssl_server_credentials([pair])


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from None
