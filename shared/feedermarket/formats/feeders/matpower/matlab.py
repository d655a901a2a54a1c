"""The variables that a MATLAB case file would leave, found without running it."""

from collections.abc import Mapping

import numpy as np

from feedermarket.formats.feeders.matpower.matlab_tokens import Lexeme, ScriptError, statements
from feedermarket.formats.feeders.matpower.matlab_values import Budget, Expression, Matrix

_HARMLESS = {"disp", "fprintf", "warning", "clc", "format"}
# These can change any variable, whatever they are assigned to.
_UNBOUNDED = {"eval", "evalc", "evalin", "assignin", "feval", "run"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}


class MatlabScript:
    """Assignments, arithmetic and `if`.

    An assignment that is not understood spoils its variable, so it is an error only if that is
    needed. Any other statement that is not understood is an error at once. `index_functions`
    are the calls that return constants: for each, its outputs' usual names and their values.
    """

    def __init__(self, text: str, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        self.variables: dict[str, Matrix | ScriptError] = {}
        # The function's name and outputs, if the file is one.
        self.name = ""
        self.outputs: list[str] = []
        self._index_functions, self._budget = index_functions, Budget()
        # For each open block, whether its present branch runs and whether a later one still may.
        self._blocks: list[tuple[bool, bool]] = []
        with np.errstate(all="ignore"):
            for number, tokens in enumerate(statements(text)):
                if tokens[0].text == "function" and number == 0:
                    self._declare(tokens[1:])
                elif tokens[0].text == "function" or (tokens[0].text == "return" and self._runs):
                    return
                elif not self._steer(tokens) and self._runs:
                    self._perform(tokens)
        if self._blocks:
            raise ScriptError(tokens[-1].line, "an `if` has no `end`")

    @property
    def _runs(self) -> bool:
        return not self._blocks or self._blocks[-1][0]

    def _declare(self, tokens: list[Lexeme]) -> None:
        outputs, rest = _sides(tokens)
        self.outputs = [token.text for token in outputs if token.kind == "name"]
        self.name = rest[0].text if rest else ""

    def _steer(self, tokens: list[Lexeme]) -> bool:
        """Follow a statement that opens, divides or closes a block; False for any other."""
        word = tokens[0].text
        if word == "if" or (word in _BLOCKS and not self._runs):
            self._blocks.append((False, self._runs))
        elif word in ("end", "endif", "endfunction") and len(tokens) == 1:
            del self._blocks[-1:]
            return True
        elif not (self._blocks and word in ("else", "elseif")):
            return False
        if word == "else" and len(tokens) > 1:
            raise _refusal(tokens)
        _, waiting = self._blocks[-1]
        runs = waiting and (word == "else" or self._holds(tokens))
        self._blocks[-1] = runs, waiting and not runs
        return True

    def _holds(self, tokens: list[Lexeme]) -> bool:
        condition = self._expression(tokens[1:] or tokens).value()
        return bool(condition.size and condition.all())

    def _perform(self, tokens: list[Lexeme]) -> None:
        word, (left, right) = tokens[0].text, _sides(tokens)
        if word in _BLOCKS or any(token.text in _UNBOUNDED for token in tokens):
            raise _refusal(tokens)
        if word == "define_constants" and len(tokens) == 1:
            for constants in self._index_functions.values():
                self._define(constants)
        elif word == "[" and left and right and right[0].text in self._index_functions:
            names = [token.text for token in left if token.kind == "name" or token.text == "~"]
            values = self._index_functions[right[0].text].values()
            self._define(dict(zip(names, values, strict=False)))
        elif left and right and left[0].kind == "name":
            self._assign(left, right)
        elif left or word not in _HARMLESS:
            raise _refusal(tokens)

    def _define(self, constants: Mapping[str, int]) -> None:
        self.variables |= {name: np.array([[float(at)]]) for name, at in constants.items()}

    def _assign(self, left: list[Lexeme], right: list[Lexeme]) -> None:
        name, line = left[0].text, left[0].line
        # Replacing a structure, or a part of it, replaces its fields.
        if "." not in name:
            self._budget.spend(100 * len(self.variables), line)
            if any(known.startswith(f"{name}.") for known in self.variables):
                raise _refusal([*left, Lexeme("symbol", "=", line, True), *right])
        try:
            if len(left) == 1:
                self.variables[name] = self._expression(right).value()
                return
            target = self._expression(left[:1]).value()
            deletes = [token.text for token in right] == ["[", "]"]
            value = None if deletes else self._expression(right).value()
            self.variables[name] = self._expression(left[1:]).assigned(target, value)
        except ScriptError as error:
            self.variables[name] = error

    def _expression(self, tokens: list[Lexeme]) -> Expression:
        return Expression(tokens, self.variables, self._budget)


def _sides(tokens: list[Lexeme]) -> tuple[list[Lexeme], list[Lexeme]]:
    """What stands before and after the equals sign. Without one, everything is after."""
    at = next((at for at, token in enumerate(tokens) if token.text == "="), -1)
    return tokens[: max(at, 0)], tokens[at + 1 :]


def _refusal(tokens: list[Lexeme]) -> ScriptError:
    text = "".join(" " * token.after_space + token.text for token in tokens[:30]).strip()
    return ScriptError(tokens[0].line, f"{text[:60]!r} could change the data and is not understood")
