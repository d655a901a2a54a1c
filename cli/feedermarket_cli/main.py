"""The `feedermarket` command: it finds its subcommands, and turns failures into exit codes."""

import importlib
import io
import logging
import pkgutil
import sys
from typing import Any, NoReturn

import click

from feedermarket.core.errors import FeedermarketError, InfeasibleError, InputError
from feedermarket.execution.worker import collect_garbage_seldom, use_one_thread
from feedermarket_cli import commands
from feedermarket_cli.terminal import complain

FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3

# Each folder of `commands`, with its heading in `--help`.
_HEADINGS = {
    "files": "From files, with no server",
    "participants": "For participants and operators",
    "operators": "For operators",
    "services": "To run the services",
}


def _commands_in(folder: str) -> list[str]:
    paths = [f"{path}/{folder}" for path in commands.__path__]
    return [module.name for module in pkgutil.iter_modules(paths)]


class _Commands(click.Group):
    """Each module under `commands` is a subcommand, imported only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(name for folder in _HEADINGS for name in _commands_in(folder))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for folder in _HEADINGS:
            if cmd_name in _commands_in(folder):
                module = importlib.import_module(f"{commands.__name__}.{folder}.{cmd_name}")
                command: click.Command = module.command
                return command
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for folder, heading in _HEADINGS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [
                        (name.ljust(width), command.get_short_help_str(formatter.width - width - 4))
                        for name in _commands_in(folder)
                        if (command := self.get_command(ctx, name))
                    ]
                )

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _fail(error, BAD_INPUT)
        except InfeasibleError as error:
            _fail(error, INFEASIBLE)
        except BrokenPipeError:
            raise  # The reader has had enough; click exits quietly.
        except (FeedermarketError, OSError) as error:
            _fail(error, FAILED)
        except MemoryError:
            _fail("out of memory; try fewer samples or workers", FAILED)
        except KeyboardInterrupt:
            _fail("interrupted", FAILED)
        except Exception as error:
            # Extension modules wrap a Ctrl-C that lands in a callback in an error of their own.
            if isinstance(error.__cause__, KeyboardInterrupt) or "KeyboardInterrupt" in str(error):
                _fail("interrupted", FAILED)
            raise


def _fail(message: object, status: int) -> NoReturn:
    complain("Error", message)
    raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="feedermarket", message="feedermarket %(version)s")
def cli() -> None:
    """Clear, price and settle markets on a distribution feeder.

    Exit status: 0 done, 2 bad input, 3 no feasible outcome, 1 anything else.
    """


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.levelname.title(), record.getMessage())


def main() -> None:
    use_one_thread()
    collect_garbage_seldom()
    logging.lastResort = _Warnings(logging.WARNING)  # The services set up logs of their own.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot spell must not cost the user the summary.
        sys.stdout.reconfigure(errors="backslashreplace")
    cli(prog_name="feedermarket")
