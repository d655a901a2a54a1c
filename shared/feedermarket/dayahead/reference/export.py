"""Write the model as a file that any solver reads."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import ProblemFormat

from feedermarket.core.errors import InputError

_FORMATS = {".lp": ProblemFormat.cpxlp, ".mps": ProblemFormat.mps}
# The LP format allows 255 characters, of which Pyomo's row prefixes and a repeat count take some.
_MAX_NAME_LENGTH = 200


def write_file(model: pyo.ConcreteModel, path: Path) -> None:
    """Write an LP or MPS file, by the path's suffix, with names like `flow_mw(line_7)`."""
    file_format = _FORMATS.get(path.suffix.lower())
    if file_format is None:
        raise InputError("a model file's name must end in .lp or .mps", str(path))
    try:
        model.write(str(path), format=file_format, io_options={"labeler": _Names()})
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(path)) from None


class _Names:
    """Legal names for components. Ids that come out alike are told apart by `#2`, `#3`, …"""

    def __init__(self) -> None:
        self._uses: Counter[str] = Counter()

    def __call__(self, component: Any) -> str:
        name = component.name.replace("'", "").replace("[", "(").replace("]", ")")
        name = re.sub(r"[^A-Za-z0-9_.,()]", "_", name)[:_MAX_NAME_LENGTH]
        self._uses[name] += 1
        return name if self._uses[name] == 1 else f"{name}#{self._uses[name]}"
