"""The public interface as lines of text. `python -m tests.support.surface` records additions."""

import inspect
from importlib import import_module
from pathlib import Path

import click

from feedermarket.api.methods import SERVICES
from feedermarket.core.schema import Model, records_in
from feedermarket_cli.main import cli
from feedermarket_workers.executor import CeleryExecutor

RELEASED = Path(__file__).parents[1] / "promises" / "surface.txt"
PACKAGES = (
    *("feedermarket", "feedermarket.client"),
    *("feedermarket.report", "feedermarket.dayahead.reference"),
)


def surface():
    lines, records = set(_callable("CeleryExecutor", CeleryExecutor)), []
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            lines.add(f"python {package.__name__}.{name}")
            records += records_in(value)
            if inspect.isfunction(value):
                lines.update(_callable(name, value))
                records += records_in(value.__annotations__.get("return"))
            elif name.endswith("Client"):
                for method in (method for method in dir(value) if not method.startswith("_")):
                    lines.update(_callable(f"Client.{method}", getattr(value, method)))
    lines.update(_fields(records))
    lines.update(_commands("feedermarket", cli))
    lines.update(_grpc())
    return lines


def _callable(name, function):
    yield f"call {name}"
    parameters = inspect.signature(function).parameters.values() if callable(function) else ()
    for place, parameter in enumerate(parameters):
        if parameter.name != "self":
            keyword = parameter.kind == parameter.KEYWORD_ONLY
            yield f"call {name} {parameter.name}{'' if keyword else f' at {place}'}"


def _fields(records):
    for record in records:
        if record is not Model:
            for name, field in record.model_fields.items():
                yield f"field {record.__name__}.{name}"
                records += [inner for inner in records_in(field.annotation) if inner not in records]


def _commands(name, command):
    context = click.Context(command)
    yield f"command {name}"
    for parameter in command.get_params(context):
        if isinstance(parameter, click.Option) and "--help" not in parameter.opts:
            yield from (f"command {name} {flag}" for flag in parameter.opts)
    if isinstance(command, click.Group):
        for inner in command.list_commands(context):
            yield from _commands(f"{name} {inner}", command.get_command(context, inner))


def _grpc():
    messages = []
    for service in SERVICES.values():
        for method in service.methods:
            yield f"rpc {service.name}.{method.name}"
            messages += method.input_type, method.output_type
    for message in messages:
        for field in message.fields:
            inner = field.message_type
            kind = inner.name if inner else field.type
            yield f"proto {message.name}.{field.name} = {field.number} {kind}"
            messages += [inner] if inner and inner not in messages else []


if __name__ == "__main__":
    lines = surface().union(RELEASED.read_text().splitlines() if RELEASED.exists() else ())
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(lines)))
