"""An operator's steps through a short day on the manual's three-bus feeder."""

from tests.support import elm
from tests.support.services import QUICK


def closed_run(client, market):
    client.close_gate(market)
    return client.clear(market, QUICK)


def published(client, market):
    client.publish(closed_run(client, market).id)
    return client.get_result(market)


def energies(result, name):
    return [period.awards[name].energy_mw for period in result.periods]


def derate(client, feeder, capacity_mw):
    client.register_resources(
        feeder, [elm.RESOURCES[0].model_copy(update={"capacity_mw": capacity_mw})]
    )
