"""What there is to compute, and what there is to compute it."""

import asyncio

import sqlalchemy as sa

from feedermarket.api.v1.clearing_pb2 import Workload
from feedermarket_services import metrics
from feedermarket_services.clearing.runs import UNENDED
from feedermarket_services.clearing.tables import runs
from feedermarket_services.database import Database


async def workload_of(database: Database, broker_url: str | None) -> Workload:
    unended = sa.select(runs.c.state).where(runs.c.state.in_(UNENDED))
    states = await database.read(lambda sql: sql.scalars(unended).all())
    workload = await asyncio.to_thread(_workers_at, broker_url) if broker_url else Workload()
    workload.running_runs, workload.queued_runs = states.count("running"), states.count("queued")
    workload.outstanding_tasks = metrics.tasks_outstanding()
    return workload


def _workers_at(broker_url: str) -> Workload:
    from feedermarket_workers.executor import BrokerError, CeleryExecutor

    try:
        with CeleryExecutor(broker_url) as executor:
            return Workload(workers=executor.workers())
    except BrokerError as error:
        return Workload(workers=0, broker_fault=str(error))
