"""Formulas such as "1 + lon + (0 + soi | site)", split into regional and site terms."""

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..arrays import Floats
from ..errors import InputError
from ..guards import check_size
from .arithmetic import Expression, Memory, categorical

INTERCEPT = "Intercept"

_LONGEST, _MOST_TERMS, _MOST_FACTORS, _MOST_COLUMNS = 2000, 500, 6, 2000
_FAULTS = FormulaicError, ArithmeticError, LookupError, ValueError, TypeError, AttributeError


def _term_count(node: Any, repeated: list[str]) -> float:
    """The most terms that a parsed formula can expand to. Notes factors crossed with themselves."""
    if not hasattr(node, "args"):
        return 1
    symbol, counts = node.operator.symbol, [_term_count(a, repeated) for a in node.args]
    if symbol in ("**", "^"):
        if not str(node.args[1]).isdigit() or not 0 < int(str(node.args[1])) <= _MOST_FACTORS:
            raise SyntaxError(f"** crosses terms, 1 to {_MOST_FACTORS} times; a power is I(x**2)")
        if counts[0] == 1:
            repeated.append(str(node.args[0]))
        count = counts[0] ** int(str(node.args[1]))
    elif symbol in ("*", ":"):
        if counts == [1, 1] and str(node.args[0]) == str(node.args[1]):
            repeated.append(str(node.args[0]))
        count = math.prod(counts) + (sum(counts) if symbol == "*" else 0)
    else:
        count = sum(counts)
    return min(count, 1e9)


def _width(value: Any) -> int:
    """The most columns that a factor can have."""
    inner = getattr(value, "__wrapped__", value)
    if isinstance(inner, dict):
        return len(inner)
    if inner.ndim > 1:
        return math.prod(inner.shape[1:])
    return inner.nunique() if inner is not value or inner.dtype.kind not in "iuf" else 1


@dataclass(frozen=True)
class Terms:
    """One part of a formula, which remembers how it centred or encoded its training data.

    formulaic expands and encodes the terms. It evaluates nothing: every factor is marked as a
    plain name, whose values come from `arithmetic`.
    """

    text: str
    factors: dict[str, Expression]
    spec: Any
    cautions: tuple[str, ...] = ()
    memory: dict[str, Memory] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Terms":
        repeated: list[str] = []
        try:
            if len(text) > _LONGEST:
                raise SyntaxError(f"it is longer than {_LONGEST:,} characters")
            if "~" in text or "|" in text:
                raise SyntaxError("give the right-hand side only, with site terms as (1 | site)")
            if _term_count(DefaultFormulaParser().get_ast(text), repeated) > _MOST_TERMS:
                raise SyntaxError(f"it expands to more than {_MOST_TERMS} terms")
            formula: Any = Formula(text)
            factors = {}
            for term in formula:
                if len(term.factors) > _MOST_FACTORS:
                    raise SyntaxError(f"a term joins more than {_MOST_FACTORS} variables")
                for factor in term.factors:
                    if factor.expr not in factors and factor.eval_method.value != "literal":
                        plain = factor.eval_method.value == "lookup"
                        read = Expression.variable if plain else Expression.parse
                        factors[factor.expr] = read(factor.expr)
                    if factor.expr in factors:
                        factor.eval_method = "lookup"
        except (*_FAULTS, SyntaxError, RecursionError, MemoryError, StopIteration) as error:
            reason = (str(error).splitlines() or ["it is not well formed"])[0]
            raise InputError(f"Cannot read the formula {text!r:.200}: {reason}") from None
        cautions = tuple(
            f"In the formula {text!r}, {name} crossed with itself is just {name}, so no power of "
            f"it was fitted. For its square write I({name}**2)."
            for name in dict.fromkeys(repeated)
        )
        return cls(text, factors, formula, cautions)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for f in self.factors.values() for n in f.names.values()))

    def written(self, term: Any) -> str:
        """One of these terms as text that reads back as the same term."""

        def quoted(text: str) -> str:
            if text not in self.factors:
                return text
            return f"`{text}`" if text in self.factors[text].names.values() else f"{{{text}}}"

        return ":".join(quoted(factor.expr) for factor in term.factors)

    def variables_of(self, column: str) -> frozenset[str]:
        """The variables in a column of these terms, once they have been evaluated."""
        for term, _, columns in getattr(self.spec, "structure", ()):
            if column in columns:
                used = (self.factors[f.expr] for f in term.factors if f.expr in self.factors)
                return frozenset(name for factor in used for name in factor.names.values())
        return frozenset([column]) - {INTERCEPT}

    def smooth_of(self, column: str) -> str | None:
        """The smooth whose roughness penalty applies to a column, if there is one."""
        for text, factor in self.factors.items():
            group = re.sub(rf"(?<={re.escape(text)})\[\d+\]", "", column)
            if factor.is_smooth and group != column:
                return group
        return None

    def evaluate(
        self, data: Mapping[str, np.ndarray], rows: int
    ) -> tuple[dict[str, Floats], "Terms"]:
        """The columns by name, and these terms with their state fixed for new data."""
        plain = self._plain_columns(data, rows)
        if plain is not None:
            return plain, self
        memory = copy.deepcopy(self.memory)
        try:
            with np.errstate(all="ignore"):
                matrix = self._matrix(data, rows, memory)
            columns = dict(zip(matrix.columns, matrix.to_numpy(float).T, strict=True))
        except InputError:
            raise
        except (*_FAULTS, RecursionError) as error:
            raise InputError(f"Cannot evaluate the formula {self.text!r}: {error}") from None
        for name, column in columns.items():
            if not np.isfinite(column).all():
                raise InputError(
                    f"The term {name} of {self.text!r} is not finite everywhere. Check its "
                    "covariate for gaps, and for values outside the function's domain."
                )
        return columns, replace(self, spec=matrix.model_spec, memory=memory)

    def _matrix(self, data: Mapping[str, np.ndarray], rows: int, memory: dict[str, Memory]) -> Any:
        values, widths = {}, {}
        for text, factor in self.factors.items():
            value = factor.evaluate(data, own := memory.setdefault(text, {}))
            if not hasattr(value, "__formulaic_metadata__") and np.ndim(value) < 2:
                value = np.broadcast_to(value, rows)
                if value.dtype.kind in "biuf" and -1 not in own:
                    value = pd.Series(value, dtype=float)
                else:
                    value = categorical(value, own.setdefault(-1, {}), text).astype(object)
            values[text], widths[text] = value, _width(value)
            self._check_width(sum(widths.values()), rows)
        terms = getattr(self.spec, "formula", self.spec)
        width = sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in terms)
        self._check_width(width, rows)
        frame = pd.DataFrame(index=range(rows))
        return self.spec.get_model_matrix(frame, context=values, na_action="ignore")

    def _check_width(self, columns: int, rows: int) -> None:
        advice = f"Simplify the formula {self.text!r}, or write (... | site) for site terms."
        if columns > _MOST_COLUMNS:
            raise InputError(
                f"{columns:,} columns are past the limit of {_MOST_COLUMNS:,}. {advice}"
            )
        check_size(columns, rows, advice=advice)

    def evaluate_with_gaps(self, data: dict[str, np.ndarray], rows: int) -> dict[str, np.ndarray]:
        """The columns at new data: NaN in a row that lacks a value, such as a masked grid cell."""
        whole = np.ones(rows, bool)
        for values in data.values():
            whole &= ~pd.isna(values)
        columns, _ = self.evaluate({k: v[whole] for k, v in data.items()}, int(whole.sum()))
        out = {name: np.full(rows, np.nan) for name in columns}
        for name, column in columns.items():
            out[name][whole] = column
        return out

    def _plain_columns(self, data: Mapping[str, np.ndarray], rows: int) -> dict[str, Floats] | None:
        """The columns if every term is 1 or a numeric variable: far quicker than the library."""
        if hasattr(self.spec, "encoder_state"):
            return None
        columns = {}
        for name in map(str, self.spec):
            if name == "1":
                columns[INTERCEPT] = np.ones(rows)
            elif name not in self.variables or data[name].dtype.kind not in "iuf":
                return None
            else:
                columns[name] = data[name].astype(float, copy=False)
        return columns if all(np.isfinite(c).all() for c in columns.values()) else None


def _top_level_groups(text: str) -> list[tuple[int, int]]:
    groups, depth, start = [], 0, 0
    for i, character in enumerate(text):
        if character == "(":
            start, depth = (i if depth == 0 else start), depth + 1
        elif character == ")":
            depth -= 1
            if depth == 0:
                groups.append((start, i + 1))
    return groups


@lru_cache(maxsize=64)
def split_formula(text: str) -> tuple[Terms, Terms]:
    """The regional terms, and the terms with one coefficient for each site.

    Either part has an intercept unless it says `0 +`; a site intercept replaces the regional one.
    """
    if len(text) > _LONGEST:
        raise InputError(f"A formula has at most {_LONGEST:,} characters; got {len(text):,}.")
    regional = text
    by_site: list[Terms] = []
    for start, end in reversed(_top_level_groups(text)):
        inner, bar, group = text[start + 1 : end - 1].partition("|")
        if not bar:
            continue
        before, after = regional[:start].rstrip(), regional[end:].lstrip()
        if group.strip() != "site" or before[-1:] not in ("", "+") or after[:1] not in "+-":
            raise InputError(
                f"Cannot read {text[start:end]!r} in {text!r}: site terms are written "
                "(terms | site) and joined with +."
            )
        by_site.insert(0, Terms.parse(inner.strip()))
        regional = f"{before[:-1]} {after}".strip().removeprefix("+")
    if len(by_site) == 1:
        site = by_site[0]
    else:
        written = dict.fromkeys(part.written(term) for part in by_site for term in part.spec)
        cautions = tuple(caution for part in by_site for caution in part.cautions)
        site = replace(Terms.parse(" + ".join(["0", *written])), cautions=cautions)
    return Terms.parse(regional.strip() or "1"), site
