"""An OpenDSS master and the files that it includes, as one list of circuit-building commands.

The engine never sees the user's folder. Includes are followed here, data files are copied to a
scratch folder, and commands that report, draw, save or call the shell are left out.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.feeders.feeder_file import is_wide
from feedermarket.formats.files import MB, decode, read_bytes

MAX_SCRIPT_BYTES = 256 * MB
MAX_FILES = 20_000
MAX_INCLUDE_DEPTH = 32

# An abbreviation stands for the first command that it begins, so these are in OpenDSS's order.
# Those with a + are run, those with a > name a file or folder, and the rest are left out.
_COMMANDS = {
    word.lstrip("+>"): word[0]
    for word in re.findall(
        r"\S+",
        """
        +new +edit +more +m +~ +select save show +solve +enable +disable plot reset >compile +set
        dump +open +close >redirect help quit ? next panel sample +clear about +calcvoltagebases
        +setkvbase +buildy get +init export fileedit voltages currents powers seqvoltages
        seqcurrents seqpowers losses phaselosses cktlosses +allocateloads formedit totals capacity
        classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames >buscoords
        +makebuslist +makeposseq +reduce interpolate alignfile top rotate vdiff summary distribute
        di_plot comparecases yearlycurves >cd visualize closedi doscmd +reconductor addbusmarker
        uuids guids +setloadandgenkv cvrtloadshapes nodediff +rephase +setbusxy >latlongcoords
        +batchedit +reprocessbuses clearbusmarkers relcalc +var cleanup nodelist +remove
        calcincmatrix exportoverloads exportvviolations totalpowers giscoords +clearall wait
        """,
    )
}
# Options that write files, start programs, or ask for more than one snapshot.
_UNWANTED_OPTIONS = re.findall(
    r"\S+",
    """
    mode number editor datapath log querylog recorder tracecontrol demandinterval diverbose
    casename overloadreport voltexceptionreport showexport showreports registryupdate
    dssvisualizationtool parallel activeactor cpu
    """,
)
_BAND_OPTIONS = "normvminpu", "normvmaxpu"
# Stands in for a stray NUL byte, which `decode` takes for a sign of a binary file.
_NUL = "\x7f"
_LOOSE_NULS = re.compile(rf"{_NUL}++(?!\S)|(?<!\S){_NUL}+")
_COMMENT = re.compile(rb"(?:!|//)[^\r\n]*|^[ \t]*/\*(?s:.*?)(?:\*/|\Z)", re.M)
_QUOTED = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}"""
_CODE = re.compile(rf"(?:{_QUOTED}|[^!/]|/(?!/))*+")
_VERB = re.compile(r"(~|[^\s,=]*)\s*(=?)[\s,]*(.*)")
_ARGUMENT = re.compile(rf"(?:([^\s,=]++)\s*=\s*)?({_QUOTED}|[^\s,]+)")
_DATA_FILE = re.compile(
    rf"""(?<![^\s,~(\[{{"'])((?:csv|pqcsv|sng|dbl)?file\s*=\s*)({_QUOTED}|[^\s,)\]}}"']+)""", re.I
)
_PLUGIN = re.compile(r"""\b(?:userm|shaftm|dynadl)\w*\s*=\s*(?!none\b|""|'')""", re.I)


class Script:
    """`commands` and `coordinates` hold (file, line number, command), to run inside `scratch`."""

    def __init__(self, master: Path, scratch: Path) -> None:
        self.commands: list[tuple[str, int, str]] = []
        self.coordinates: list[tuple[str, int, str]] = []
        self.notes: list[str] = []
        # The engine reports its own default for voltage limits that are not stated.
        self.states_band = False
        self._scratch, self._folder = scratch, master.parent
        self._including: list[Path] = []
        self._skipped: Counter[str] = Counter()
        self._files = self._bytes = 0
        self._place = str(master), 0

        self._include(master)
        if self._skipped:
            self.notes.append(f"Commands that were not run: {', '.join(sorted(self._skipped))}.")
        for name in ("buscoords.dat", "buscoords.csv", "buscoords.txt"):
            if not self.coordinates and (path := _find(master.parent, name)):
                self._add_coordinates("buscoords", str(path.absolute()))
                self.notes.append(f"Coordinates were taken from {path.name}, beside the master.")

    def _include(self, path: Path) -> None:
        if path.resolve() in self._including:
            self._refuse(f"{path.name} includes itself")
        if len(self._including) == MAX_INCLUDE_DEPTH:
            self._refuse(f"includes nest deeper than the limit of {MAX_INCLUDE_DEPTH}")
        self._including.append(path.resolve())
        self._folder = path.parent
        for number, statement in _statements(self._text(path)):
            self._place = str(path), number
            self._take(statement)
        self._including.pop()

    def _take(self, statement: str) -> None:
        if _NUL in statement:
            self._refuse("has a NUL byte inside a word; remove it")
        word, assigns, rest = _VERB.findall(statement)[0]
        if assigns:  # Such as `Line.L1.length=2`.
            return self._run(statement)
        word = word.lower()
        verb = word if word in _COMMANDS else next((c for c in _COMMANDS if c.startswith(word)), "")
        if not (word and verb):
            self._refuse(f"{statement[:40]!r} is not an OpenDSS command that can be imported")
        if verb in ("set", "solve"):
            self._run(" ".join([verb, *self._options(rest)]))
        elif _COMMANDS[verb] == "+":
            self._run(f"{verb} {rest}")
        elif _COMMANDS[verb] == ">":
            self._follow(verb, next((value for _, value in _ARGUMENT.findall(rest)), ""))
        else:
            self._skipped[verb] += 1
        return None

    def _follow(self, verb: str, name: str) -> None:
        if verb == "cd":
            self._change_folder(name)
        elif verb in ("redirect", "compile"):
            path = _find(self._folder, name) or _find(self._folder, f"{_unquoted(name)}.dss")
            if path is None:
                self._refuse(f"cannot find the file {_unquoted(name)!r}")
            folder = self._folder
            self._include(path)
            self._folder = path.parent if verb == "compile" else folder
        else:
            self._add_coordinates(verb, name)

    def _options(self, text: str) -> Iterator[str]:
        for key, value in _ARGUMENT.findall(text):
            unwanted = next((o for o in _UNWANTED_OPTIONS if o.startswith(key.lower())), None)
            if unwanted is None:
                self.states_band |= any(option.startswith(key.lower()) for option in _BAND_OPTIONS)
                yield f"{key}={value}"
            elif unwanted == "datapath":
                self._change_folder(value)
            elif key:
                self._skipped[f"set {unwanted}"] += 1

    def _change_folder(self, name: str) -> None:
        # Scripts often name a folder on their author's machine.
        self._folder = _find(self._folder, name) or self._folder

    def _run(self, command: str) -> None:
        if _PLUGIN.search(command):
            self._refuse("loads a user-written model, which is a program; remove that property")
        if "file" in command.lower():
            command = _DATA_FILE.sub(lambda match: match[1] + self._copy(match[2]), command)
        if re.search(r"\.\.[/\\]", command):  # The engine names its trace files after elements.
            self._refuse("a name may not hold a path to another folder")
        self.commands.append((*self._place, command))

    def _add_coordinates(self, verb: str, name: str) -> None:
        if (path := _find(self._folder, name)) is None:
            self.notes.append(f"The coordinates file {_unquoted(name)!r} was not found.")
            return
        copy = self._store("\n".join(self._text(path).splitlines()).encode())
        self.coordinates.append((str(path), 0, f"{verb} {copy}"))

    def _copy(self, name: str) -> str:
        if (path := _find(self._folder, name)) is None:
            self._refuse(f"cannot find the file {_unquoted(name)!r}")
        return self._store(self._read(path))

    def _store(self, content: bytes) -> str:
        name = f"data{self._files}"
        (self._scratch / name).write_bytes(content)
        return name

    def _text(self, path: Path) -> str:
        content = self._read(path)
        if not is_wide(content):
            content = _with_plain_comments(content).replace(b"\0", _NUL.encode())
        return _LOOSE_NULS.sub("", decode(content, str(path))) if content.strip() else ""

    def _read(self, path: Path) -> bytes:
        content = read_bytes(path, MAX_SCRIPT_BYTES)
        self._files, self._bytes = self._files + 1, self._bytes + len(content)
        if self._files > MAX_FILES or self._bytes > MAX_SCRIPT_BYTES:
            self._refuse(
                f"reads over the limit of {MAX_FILES} files or {MAX_SCRIPT_BYTES // MB} MB"
            )
        return content

    def _refuse(self, message: str) -> NoReturn:
        source, line = self._place
        raise InputError([Problem(f"line {line}" if line else "", message)], source)


def _with_plain_comments(content: bytes) -> bytes:
    """OpenDSS never decodes a comment, so one in some other code page is no fault."""
    try:
        content.decode()
    except UnicodeDecodeError:
        return _COMMENT.sub(lambda found: re.sub(rb"[\x80-\xff]", b"?", found[0]), content)
    return content


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments. As in OpenDSS, a block comment takes whole lines."""
    in_block = False
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        line = line.strip()
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif (code := _CODE.match(line)) and code[0]:
            yield number, " ".join(code[0].split("\xa0")).rstrip()


def _unquoted(name: str) -> str:
    return name[1:-1].strip() if re.fullmatch(_QUOTED, name) else name


def _find(folder: Path, name: str) -> Path | None:
    """A path as Windows would find it: with either slash, and in any letter case."""
    path = folder
    try:
        for part in Path(_unquoted(name).replace("\\", "/")).parts:
            if (path / part).exists():
                path /= part
            else:
                path = min(p for p in path.iterdir() if p.name.casefold() == part.casefold())
    except (OSError, ValueError):
        return None
    return path if name else None
