"""The health checks. Containers run them often, so they load little."""

import http.client
import ssl
from contextlib import closing
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from feedermarket.api.tls import channel_credentials

# A probe neither goes through a proxy nor inherits the last probe's wait before reconnecting.
_OPTIONS = (("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1))


def is_serving(address: str, ca_file: Path | None = None) -> bool:
    """Whether a service passes its health check; over TLS if there are certificates to trust."""
    if ca_file:
        channel = grpc.secure_channel(address, channel_credentials(ca_file), _OPTIONS)
    else:
        channel = grpc.insecure_channel(address, _OPTIONS)
    with channel:
        try:
            answer = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(), timeout=2
            )
        except grpc.RpcError:
            return False
    return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def is_gateway_serving(address: str, ca_file: Path | None = None) -> bool:
    """The same for the gateway, over HTTP."""
    connection: http.client.HTTPConnection
    try:
        if ca_file:
            trust = ssl.create_default_context(cafile=ca_file)
            connection = http.client.HTTPSConnection(address, timeout=2, context=trust)
        else:
            connection = http.client.HTTPConnection(address, timeout=2)
        with closing(connection):
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
