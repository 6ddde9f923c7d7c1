"""The expressions inside a formula, such as `np.log(x)` or `I(x**2)`.

Formulas travel in saved files, so no text of theirs reaches Python's `eval`. This module walks
the very tree that it checked. All arithmetic is NumPy's, and no step is larger than its inputs
or than a capped number of columns, so time and memory are bounded.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..errors import InputError, listing
from .smooths import smooth

_NUMPY = "abs cos exp log log10 log1p log2 maximum minimum power sin sqrt square tanh where".split()  # noqa: SIM905
_BASES = {name: TRANSFORMS[name] for name in ("bs", "cc", "cr", "poly")} | {"s": smooth}
_STATEFUL = _BASES | {name: TRANSFORMS[name] for name in ("center", "scale", "standardize")}
FUNCTIONS = (*_NUMPY, "C", "I", *_STATEFUL)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.BitAnd: operator.and_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ON_TRUTHS = operator.add, operator.mul, operator.and_, operator.xor
_STRUCTURE = ast.Name, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Load
# The arguments that set a basis's size, by name and by position after the variable.
_SIZES = {"df": 100, "k": 100, "degree": 20}
_POSITIONS = {"bs": ("df", "knots", "degree"), "poly": ("degree",), "cc": ("df",), "cr": ("df",)}
_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""")

#: What each transform learnt from the training data, by its place in the expression.
Memory = dict[int, dict[str, Any]]


def _function(call: ast.Call) -> str:
    text = ast.unparse(call.func)
    return text[3:] if text.startswith("np.") and text[3:] in _NUMPY else text


def _variables(node: ast.AST) -> list[str]:
    """The names that a tree reads. Raises `SyntaxError` at anything but plain arithmetic."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and ast.unparse(node) == "np.pi":
        return []
    if isinstance(node, ast.Call):
        plain = _function(node) in FUNCTIONS
        plain &= all(word.arg and not word.arg.startswith("_") for word in node.keywords)
        children = [*node.args, *(word.value for word in node.keywords)]
    elif isinstance(node, ast.Constant):
        plain = isinstance(node.value, int | float | str | None)
    else:
        plain = isinstance(node, _STRUCTURE) or type(node) in _OPERATORS
    if not plain:
        raise SyntaxError(f"it may use arithmetic and {', '.join(FUNCTIONS)}")
    return [name for child in children for name in _variables(child)]


def _elementwise(function: Callable[..., Any], *given: Any) -> np.ndarray:
    """`function` in floating point. Whole numbers stay whole, so that categories keep names."""
    if any(isinstance(value, dict) or hasattr(value, "__formulaic_metadata__") for value in given):
        given = tuple(_as_numbers(value) for value in given)
    arrays = [np.asarray(float(v) if type(v) is int and abs(v) > 2**53 else v) for v in given]
    if np.broadcast(*arrays).size > max(array.size for array in arrays):
        raise ValueError("its parts differ in shape")
    kinds = {array.dtype.kind for array in arrays}
    if function is np.where or function.__name__ in ("eq", "ne", "lt", "le", "gt", "ge"):
        return np.asarray(function(*arrays))
    if kinds <= set("OUT") and function is operator.add:
        return np.char.add(*(array.astype(object).astype(str) for array in arrays))
    if kinds == {"b"} and function in _ON_TRUTHS:
        return np.asarray(function(*arrays))
    if function in (operator.xor, operator.and_):
        raise ValueError("^ and & join comparisons; a power is written **")
    if not kinds <= set("biuf"):
        raise ValueError("arithmetic needs numbers")
    result = np.asarray(function(*(array.astype(float) for array in arrays)))
    whole = "f" not in kinds and function is not operator.truediv
    if whole and ((np.abs(result) < 2**53) & (result % 1 == 0)).all():
        return result.astype(np.int64)
    return result


def _as_numbers(value: Any) -> np.ndarray:
    if isinstance(value, dict):
        raise ValueError("a spline cannot be used inside an expression")
    return np.asarray(getattr(value, "__wrapped__", value))


def categorical(values: Any, memory: dict[str, Any], name: str, allowed: Any = None) -> pd.Series:
    """`values` spelled as the training data were, so that 1 finds True and 1.0 finds 1."""
    codes, found = pd.factorize(np.asarray(values), use_na_sentinel=False)
    levels = memory.setdefault("levels", found if allowed is None else np.asarray(allowed))
    place = {level: k for k, level in enumerate(levels.tolist())}
    if unseen := [value for value in found.tolist() if value not in place]:
        raise InputError(
            f"{name} has values that the fit never saw: {listing(unseen)}. It knows "
            f"{listing(levels)}."
        )
    return pd.Series(levels[np.array([place[value] for value in found.tolist()], int)[codes]])


def _setting(value: Any) -> Any:
    """An argument as plain Python, unless it is a column."""
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


@dataclass(frozen=True)
class Expression:
    """A checked tree. `names` maps the names in it to the variables that they stand for."""

    text: str
    tree: ast.expr
    names: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        quoted: dict[str, str] = {}
        prefix = "_" * (1 + max(map(len, re.findall("_+", text)), default=0))

        def stand_in(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            quoted[name := f"{prefix}{len(quoted)}"] = match[1]
            return f" {name} "

        tree = ast.parse(_QUOTED.sub(stand_in, text).strip(), mode="eval").body
        return cls(text, tree, {name: quoted.get(name, name) for name in _variables(tree)})

    @classmethod
    def variable(cls, name: str) -> "Expression":
        return cls(name, ast.Name("x"), {"x": name})

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.tree, ast.Call) and _function(self.tree) == "s"

    def evaluate(self, data: Mapping[str, np.ndarray], memory: Memory) -> Any:
        """An array, or formulaic's `FactorValues`. The first call fills `memory`."""
        return self._value(self.tree, data, memory)

    def _value(self, node: ast.expr, data: Mapping[str, np.ndarray], memory: Memory) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, data, memory)

        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return data[self.names[node.id]]
            case ast.Attribute():
                return np.pi
            case ast.List() | ast.Tuple():
                items = [_setting(value(item)) for item in node.elts]
                if not all(isinstance(item, int | float | str | list) for item in items):
                    raise ValueError("a list may hold only numbers and text")
                return items
            case ast.UnaryOp():
                return _elementwise(_OPERATORS[type(node.op)], value(node.operand))
            case ast.BinOp():
                return _elementwise(_OPERATORS[type(node.op)], value(node.left), value(node.right))
            case ast.Compare():
                sides = [value(side) for side in (node.left, *node.comparators)]
                tests = zip(node.ops, sides, sides[1:], strict=False)
                return np.all([_elementwise(_OPERATORS[type(op)], a, b) for op, a, b in tests], 0)
        assert isinstance(node, ast.Call)
        arguments = [_setting(value(argument)) for argument in node.args]
        keywords = {str(word.arg): _setting(value(word.value)) for word in node.keywords}
        state = memory.setdefault(node.col_offset, {})
        return self._call(_function(node), arguments, keywords, state)

    def _call(
        self, name: str, arguments: list[Any], keywords: dict[str, Any], state: dict[str, Any]
    ) -> Any:
        if name == "I" or name in _NUMPY:
            function = getattr(np, name, None)
            count = 3 if name == "where" else getattr(function, "nin", 1)
            if keywords or len(arguments) != count:
                raise ValueError(f"{name} takes {count} argument(s), without keywords")
            return arguments[0] if function is None else _elementwise(function, *arguments)
        first = _as_numbers(arguments[0] if arguments else None)
        if first.ndim != 1 and (name == "C" or name in _BASES):
            raise ValueError(f"{name} takes a variable first")
        if name == "C":
            series = categorical(first, state, self.text, keywords.get("levels"))
            return TRANSFORMS["C"](series, *arguments[1:], **keywords)
        sizes = dict(zip(_POSITIONS.get(name, ()), arguments[1:], strict=False)) | keywords
        for word, size in sizes.items():
            if word in _SIZES and size is not None and not 0 <= size <= _SIZES[word]:
                raise ValueError(f"{word} can be at most {_SIZES[word]}")
        others = [*arguments[1:], *keywords.values()]
        if name != "s" and any(np.size(other) > _SIZES["df"] for other in others):
            raise ValueError(f"{name} takes at most {_SIZES['df']} knots")
        return _STATEFUL[name](first.astype(float), *arguments[1:], **keywords, _state=state)
