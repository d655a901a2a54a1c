"""MATLAB text as statements of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_NESTING = 32
# A row of plain numbers is one token. With commas, a bus and its branch take about 80.
MAX_TOKENS = 2_000_000

_NUMBER = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<space>[ \t\xa0]++|\.\.\..*+\n?)
    |(?P<comment>[%\#].*+)
    |(?P<number>{_NUMBER}(?![\w.]\w)(?!\w))
    |(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
    |(?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||.|\n)""",
    re.VERBOSE | re.ASCII,
)
_TEXT = re.compile(r"""(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")""")
# Nearly all of a case is rows of plain numbers, and each is taken whole.
_ROW = re.compile(
    rf"[ \t]*+(?P<row>[-+]?{_NUMBER}(?:[ \t]++[-+]?{_NUMBER})*+)[ \t]*+(?=[;%\n])", re.ASCII
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class ScriptError(Exception):
    """Something on a line that cannot be read or worked out."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(line, message)
        self.line, self.message = line, message


class Lexeme(NamedTuple):
    kind: str
    text: str
    line: int
    # Between square brackets, `1 -2` is two numbers and `1 - 2` is one.
    after_space: bool


def statements(text: str) -> Iterator[list[Lexeme]]:
    """Each statement, without its comments and continuations. Its brackets are balanced."""
    text = _without_block_comments(re.sub(r"\r\n?", "\n", text))
    tokens: list[Lexeme] = []
    opened: list[Lexeme] = []
    at, line, spaced, count = 0, 1, False, 0
    while at < len(text):
        if (count := count + 1) > MAX_TOKENS:
            raise ScriptError(line, f"has more than the limit of {MAX_TOKENS:,} tokens")
        match = None
        if opened and tokens[-1].text == "\n":
            match = _ROW.match(text, at)
        if not match and text[at] in "'\"" and (spaced or not _ends_value(tokens)):
            match = _TEXT.match(text, at)
        match = match or _TOKEN.match(text, at)
        assert match and match.lastgroup
        token = Lexeme(match.lastgroup, match[match.lastgroup], line, spaced)
        at, line = match.end(), line + token.text.endswith("\n")
        if spaced := token.kind in ("space", "comment"):
            continue
        if token.text in (";", ",", "\n") and not opened:
            if tokens:
                yield tokens
            tokens = []
            continue
        tokens.append(token)
        if token.text in _CLOSING:
            opened.append(token)
            if len(opened) > MAX_NESTING:
                raise ScriptError(line, f"nests deeper than the limit of {MAX_NESTING} levels")
        elif token.text in (")", "]", "}") and (
            not opened or _CLOSING[opened.pop().text] != token.text
        ):
            raise ScriptError(line, f"{token.text!r} closes nothing")
    if opened:
        raise ScriptError(opened[-1].line, f"{opened[-1].text!r} is never closed")
    if tokens:
        yield tokens


def _ends_value(tokens: list[Lexeme]) -> bool:
    return bool(tokens) and (tokens[-1].kind != "symbol" or tokens[-1].text in ")]}'")


def _without_block_comments(text: str) -> str:
    lines, opened = text.split("\n"), []
    for number, line in enumerate(lines):
        if line.strip() == "%{":
            opened.append(number + 1)
        if opened:
            lines[number] = ""
            if line.strip() == "%}":
                opened.pop()
    if opened:
        raise ScriptError(opened[0], "the block comment is never closed")
    return "\n".join(lines)
