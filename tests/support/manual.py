"""The manual's pages, and a reader who types in what they show."""

import os
import re
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from string import Template
from unittest.mock import patch

from click.testing import CliRunner

from feedermarket_cli.main import cli

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def block(page, language):
    return "".join(code for kind, _, code in _BLOCK.findall(text_of(page)) if kind == language)


def feedermarket(line, status=0):
    """Run a command in this process, as on one core: each worker of a pool is slow to start."""
    with patch("feedermarket.execution.pool.usable_cores", return_value=1):
        result = CliRunner().invoke(cli, line, catch_exceptions=False)
    assert result.exit_code == status, f"{line}\n{result.output}"
    return result


class Reader:
    """Follows a page in the current folder, with a shell's variables of their own.

    A block with a title is saved under that name. `printed` has each command's last output.
    """

    def __init__(self, page):
        parts = re.split(r"^## (.*)\n", text_of(page), flags=re.MULTILINE)
        sections = zip(["", *parts[1::2]], parts[::2], strict=True)
        self.unread = {title: text for title, text in sections if _BLOCK.search(text)}
        self.variables = {}
        self.printed = {}

    def follow(self, *titles):
        for title in titles:
            for language, name, code in _BLOCK.findall(self.unread.pop(title)):
                if name:
                    Path(name).write_text(code)
                elif language == "python":
                    with patch.dict(os.environ, self.variables), redirect_stdout(StringIO()) as out:
                        exec(code, {})
                    self.printed[title] = out.getvalue()
                else:
                    assert language == "sh"
                    for line in code.splitlines():
                        self.type(line)

    def type(self, line):
        if match := re.fullmatch(r"export (\w+)=(\S+)", line):
            self.variables[match[1]] = match[2]
        elif match := re.fullmatch(r"(\w+)=\$\((.*)\)", line):
            self.type(match[2])
            self.variables[match[1]] = self.printed[match[2].removeprefix("feedermarket ")].strip()
        else:
            line, _, status = line.partition("  # Ends with status ")
            program, *arguments = shlex.split(Template(line).substitute(self.variables))
            assert program == "feedermarket"
            with patch.dict(os.environ, self.variables):
                result = feedermarket(arguments, int(status or 0))
            self.printed[line.removeprefix("feedermarket ")] = (
                result.stderr if status else result.stdout
            )


def environment_of(services):
    """What leads a command to running services, as their operator."""
    addresses = vars(services.addresses).items()
    return {f"FEEDERMARKET_{name.upper()}_ADDRESS": address for name, address in addresses} | {
        "FEEDERMARKET_TOKEN": services.operator_token
    }
