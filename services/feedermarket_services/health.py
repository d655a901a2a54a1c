"""The standard gRPC health check, which a service passes only while its database answers."""

import asyncio
import logging
from typing import NoReturn

from grpc_health.v1 import health, health_pb2

from feedermarket_services.database import Database

_log = logging.getLogger(__name__)

_INTERVAL_S = 1.0
# A stuck disk gives no error, and a URL may allow PostgreSQL a longer silence.
_PATIENCE_S = 5.0


async def follow_database(
    checks: health.aio.HealthServicer, full_name: str, database: Database
) -> NoReturn:
    """Keep a service's status, and its server's, in step with the database."""
    healthy = True

    async def report(fault: str) -> None:
        nonlocal healthy
        if fault and healthy:
            _log.error("the database does not answer: %s", fault)
        elif not fault and not healthy:
            _log.info("the database answers again")
        healthy, status = not fault, health_pb2.HealthCheckResponse
        for name in (health.OVERALL_HEALTH, full_name):
            await checks.set(name, status.SERVING if healthy else status.NOT_SERVING)

    while True:
        await asyncio.sleep(_INTERVAL_S)
        # Not on the readers' threads, where a busy service would look like a sick one.
        probe = asyncio.create_task(asyncio.to_thread(database.fault))
        await asyncio.wait([probe], timeout=_PATIENCE_S)
        if not probe.done():
            await report(f"silent for {_PATIENCE_S:g} s")
        await report(await probe)
