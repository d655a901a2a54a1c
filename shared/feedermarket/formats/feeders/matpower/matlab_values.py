"""The arithmetic of MATLAB expressions, on real matrices. Nothing else can be called."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from feedermarket.formats.feeders.matpower.matlab_tokens import Lexeme, ScriptError

# The numbers that a whole file may compute: some fifty passes over the largest feeder's tables.
MAX_VALUES = 50_000_000

Matrix = NDArray[Any]
# What could not be worked out is kept as its error, which is raised only if it is needed.
Variables = Mapping[str, Matrix | ScriptError]

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": True, "false": False}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda mask: np.flatnonzero(mask.T)[:, None] + 1.0,
}
# From the loosest binding to the tightest. Signs and powers bind tighter still.
_OPERATORS: list[dict[str, Any]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater}
    | {"<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_END = Lexeme("end", "", 0, False)


class Budget:
    """Bounds the time and memory that a file can ask for."""

    def __init__(self) -> None:
        self._left = MAX_VALUES

    def spend(self, values: float, line: int) -> None:
        self._left -= math.ceil(min(MAX_VALUES + 1, values))
        if self._left < 0:
            raise ScriptError(line, f"computes more than the limit of {MAX_VALUES:,} numbers")


class Expression:
    """Works out one statement's tokens as it parses them."""

    def __init__(self, tokens: Sequence[Lexeme], variables: Variables, budget: Budget) -> None:
        self._tokens, self._at = [*tokens, _END, _END], 0
        self._variables, self._budget = variables, budget
        self._line = tokens[0].line
        # What `end` stands for, in each subscript that is being read.
        self._extents: list[int] = []

    def value(self) -> Matrix:
        value = self._binary(0, in_row=False)
        self._expect("")
        return value

    def assigned(self, target: Matrix, value: Matrix | None) -> Matrix:
        """`target` with `value` at these subscripts. None deletes rows or columns."""
        self._expect("(")
        places = self._subscripts(target)
        self._expect("")
        self._spend(target.size)
        if value is None:
            whole = [len(set(at)) == size for at, size in zip(places, target.shape, strict=False)]
            if len(places) != 2 or not any(whole):
                self._fail("only whole rows or columns can be deleted")
            axis = 0 if whole[1] else 1
            return np.delete(target, places[axis], axis)
        shape = tuple(map(len, places))
        self._spend(math.prod(shape))
        if value.size != 1:
            if [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
                self._fail("the two sides differ in size")
            value = value.reshape(shape)
        changed = target.astype(float)
        changed[self._cells(target, places)] = value.item() if value.size == 1 else value
        return changed

    def _binary(self, level: int, in_row: bool) -> Matrix:
        if level == len(_OPERATORS):
            return self._signed(lambda: self._power(in_row))
        operands = [self._binary(level + 1, in_row)]
        while self._peek().text in _OPERATORS[level] and not (in_row and self._starts_element()):
            symbol = self._take().text
            operands.append(self._binary(level + 1, in_row))
            if symbol != ":":
                operands = [self._combine(symbol, _OPERATORS[level][symbol], *operands)]
        return operands[0] if len(operands) == 1 else self._range(operands)

    def _starts_element(self) -> bool:
        sign, following = self._peek(), self._tokens[self._at + 1]
        return sign.text in ("+", "-") and sign.after_space and not following.after_space

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        signs = []
        while self._peek().text in ("+", "-", "~"):
            signs.append(self._take().text)
        value = operand()
        for sign in reversed(signs):
            self._spend(value.size)
            value = value == 0 if sign == "~" else value * (-1.0 if sign == "-" else 1.0)
        return value

    def _power(self, in_row: bool) -> Matrix:
        value = self._atom(in_row)
        while self._peek().text in ("^", ".^", "'", ".'"):
            if (symbol := self._take().text).endswith("'"):
                value = value.T
            else:
                exponent = self._signed(lambda: self._atom(in_row))
                value = self._combine(symbol, np.power, value, exponent)
        return value

    def _combine(self, symbol: str, operation: Any, left: Matrix, right: Matrix) -> Matrix:
        if (symbol in ("/", "^") and right.size != 1) or (symbol == "^" and left.size != 1):
            self._fail(f"{symbol} between matrices is not understood; is .{symbol} meant?")
        try:
            if symbol == "*" and left.size != 1 and right.size != 1:
                self._spend(max(left.size, len(left)) * right.shape[1])
                operation = np.matmul
            else:
                self._spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
            return np.asarray(operation(left.astype(float), right.astype(float)))
        except ValueError:
            self._fail(f"the two sides of {symbol} differ in size")

    def _range(self, operands: list[Matrix]) -> Matrix:
        if len(operands) > 3:
            self._fail("a range has at most three parts")
        first, *steps, last = map(self._scalar, operands)
        step = steps[0] if steps else 1
        span = (last - first) / step + 1e-10 if step else -1
        self._spend(max(span, 0))
        return first + step * np.arange(math.floor(max(span, -1)) + 1.0)[None, :]

    def _atom(self, in_row: bool) -> Matrix:
        token = self._take()
        if token.kind in ("number", "row"):
            return np.array([token.text.split()], dtype=float)
        if token.text == "[":
            return self._matrix()
        if token.text == "(":
            value = self._binary(0, in_row=False)
            self._expect(")")
            return value
        if token.kind != "name":
            self._unexpected(token)
        name, following = token.text, self._peek()
        called = following.text == "(" and not (in_row and following.after_space)
        self._at += called
        if name in self._variables:
            if isinstance(known := self._variables[name], ScriptError):
                raise known.with_traceback(None)
            return self._pick(known) if called else known
        if called:
            return self._call(name)
        if name == "end" and self._extents:
            return np.array([[float(self._extents[-1])]])
        if name not in _CONSTANTS:
            self._fail(f"{name} is not defined")
        return np.array([[_CONSTANTS[name]]])

    def _call(self, name: str) -> Matrix:
        if name not in (*_FUNCTIONS, "ones", "zeros", "size"):
            self._fail(f"{name}(...) is not understood")
        arguments = [self._binary(0, in_row=False)]
        while self._accept(","):
            arguments.append(self._binary(0, in_row=False))
        self._expect(")")
        if name in _FUNCTIONS and len(arguments) == 1:
            self._spend(arguments[0].size)
            return _FUNCTIONS[name](arguments[0].astype(float))
        if name in ("ones", "zeros") and len(arguments) == 2:
            rows, columns = (max(int(self._scalar(size)), 0) for size in arguments)
            self._spend((rows + 1) * (columns + 1))
            return np.full((rows, columns), float(name == "ones"))
        if name != "size" or len(arguments) != 2 or self._scalar(arguments[1]) not in (1, 2):
            self._fail(f"{name} is not understood with these arguments")
        return np.array([[float(arguments[0].shape[int(arguments[1].item()) - 1])]])

    def _matrix(self) -> Matrix:
        rows: list[tuple[int, Matrix]] = []
        while not self._accept("]"):
            line, parts = self._peek().line, []
            while self._peek().text not in (";", "\n", "]"):
                parts.append(self._binary(0, in_row=True))
                following = self._peek()
                if not (self._accept(",") or following.after_space or following.text in ";\n]"):
                    self._unexpected(following)
            self._at += self._peek().text != "]"
            if parts := [part for part in parts if part.size]:
                if len({len(part) for part in parts}) > 1:
                    self._fail("the parts of this row differ in height")
                self._spend(sum(part.size for part in parts))
                rows.append((line, np.concatenate(parts, axis=1)))
        if not rows:
            return np.zeros((0, 0))
        [(width, _)] = Counter(row.shape[1] for _, row in rows).most_common(1)
        for line, row in rows:
            if row.shape[1] != width:
                raise ScriptError(line, f"has {row.shape[1]} values where other rows have {width}")
        return np.concatenate([row for _, row in rows])

    def _pick(self, matrix: Matrix) -> Matrix:
        everything = self._peek().text == ":"
        places = self._subscripts(matrix)
        self._spend(math.prod(map(len, places)))
        picked: Matrix = matrix[self._cells(matrix, places)]
        if len(places) == 2:
            return picked
        if not everything and min(matrix.shape) > 1 and picked.size > 1:
            self._fail("one subscript for several cells of a table is not understood")
        return picked[None, :] if len(matrix) == 1 and not everything else picked[:, None]

    @staticmethod
    def _cells(matrix: Matrix, places: list[Matrix]) -> tuple[Matrix, ...]:
        if len(places) == 2:
            return np.ix_(*places)
        return np.divmod(places[0], max(len(matrix), 1))[::-1]

    def _subscripts(self, matrix: Matrix) -> list[Matrix]:
        """Positions from 0: rows and columns, or else cells counted down the columns."""
        depth, extents = 0, [matrix.size]
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            depth += (text in ("(", "[")) - (text in (")", "]"))
            if depth < 0 or (depth == 0 and text == ","):
                extents = extents if depth else list(matrix.shape)
                break
        places = []
        for extent, closing in zip(extents, ",)"[-len(extents) :], strict=True):
            self._spend(extent)
            places.append(np.arange(extent) if self._accept(":") else self._positions(extent))
            self._expect(closing)
        return places

    def _positions(self, extent: int) -> Matrix:
        self._extents.append(extent)
        chosen = self._binary(0, in_row=False).T.ravel()
        self._extents.pop()
        chosen = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
        if not ((chosen >= 1) & (chosen <= extent) & (chosen % 1 == 0)).all():
            self._fail(f"a subscript is not a whole number from 1 to {extent}")
        return np.asarray(chosen - 1, dtype=int)

    def _scalar(self, value: Matrix) -> float:
        if value.size != 1 or not np.isfinite(value).all():
            self._fail("one finite number is needed here")
        return float(value.item())

    def _peek(self) -> Lexeme:
        return self._tokens[self._at]

    def _take(self) -> Lexeme:
        token = self._peek()
        self._at += token is not _END
        self._line = token.line or self._line
        return token

    def _accept(self, text: str) -> bool:
        if found := self._peek().text == text:
            self._take()
        return found

    def _expect(self, text: str) -> None:
        if (token := self._take()).text != text:
            self._unexpected(token)

    def _spend(self, values: float) -> None:
        self._budget.spend(values, self._line)

    def _unexpected(self, token: Lexeme) -> NoReturn:
        self._fail(f"{token.text[:40]!r} is not understood here" if token.text else "is unfinished")

    def _fail(self, message: str) -> NoReturn:
        raise ScriptError(self._line, message)
