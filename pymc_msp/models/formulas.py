"""Formulas such as "1 + lon + (0 + soi | site)", split into regional and site terms."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from ..errors import InputError, listing

INTERCEPT = "Intercept"

# Formulas are evaluated as Python and travel in saved files, so they may call only these.
_NUMPY = "abs cos exp log log10 log1p log2 maximum minimum power sin sqrt square tanh where".split()  # noqa: SIM905
_TRANSFORMS = "C I bs cc center cr poly scale standardize".split()  # noqa: SIM905
_CONTEXT = {"np": np} | {name: getattr(np, name) for name in _NUMPY}
_KNOWN = {*_CONTEXT, *_TRANSFORMS}
_PLAIN_NODES = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.keyword, ast.Load, ast.Name),
)


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return ast.unparse(node.value) == "np" and node.attr in (*_NUMPY, "pi")
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).removeprefix("np.") in (*_NUMPY, *_TRANSFORMS)
    return isinstance(node, _PLAIN_NODES)


def _variables(formula: Any, text: str) -> list[str]:
    names: list[str] = []
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            nodes = list(ast.walk(ast.parse(factor.expr, mode="eval")))
            if not all(map(_is_plain, nodes)):
                raise InputError(
                    f"The formula {text!r} may use arithmetic and {', '.join(_NUMPY + _TRANSFORMS)}"
                    f", but has {factor.expr!r}. Compute it first and pass it as a covariate."
                )
            names += [n.id for n in nodes if isinstance(n, ast.Name) and n.id not in _KNOWN]
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Terms:
    """One part of a formula, which remembers how it centred or encoded its training data."""

    text: str
    variables: tuple[str, ...]
    spec: Any

    @classmethod
    def parse(cls, text: str) -> "Terms":
        try:
            formula = Formula(text)
            if "~" in text or "|" in text:
                raise SyntaxError("give the right-hand side only, with site terms as (1 | site)")
            return cls(text, tuple(_variables(formula, text)), formula)
        except (FormulaicError, SyntaxError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"Cannot read the formula {text!r}: {reason}") from None

    def evaluate(self, data: dict[str, np.ndarray], rows: int) -> tuple[dict[str, Any], "Terms"]:
        """The columns by name, and these terms with their state fixed for new data."""
        plain = self._plain_columns(data, rows)
        if plain is not None:
            return plain, self
        frame = pd.DataFrame({name: data[name] for name in self.variables}, index=range(rows))
        for name, (_, state) in self._encodings():
            unseen = set(frame.get(name, ())) - set(state.get("categories", frame.get(name, ())))
            if unseen:
                raise InputError(f"{name} has values that the fit never saw: {listing(unseen)}.")
        try:
            with np.errstate(all="ignore"):
                matrix = self.spec.get_model_matrix(frame, context=_CONTEXT, na_action="ignore")
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"Cannot evaluate the formula {self.text!r}: {error}") from None
        columns = dict(zip(matrix.columns, matrix.to_numpy(float).T, strict=True))
        for name, column in columns.items():
            if not np.isfinite(column).all():
                raise InputError(
                    f"The term {name} of {self.text!r} is not finite everywhere. Check its "
                    "covariate for gaps, and for values outside the function's domain."
                )
        return columns, Terms(self.text, self.variables, matrix.model_spec)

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

    def _plain_columns(self, data: dict[str, np.ndarray], rows: int) -> dict[str, Any] | None:
        """The columns if every term is 1 or a numeric variable: far quicker than the library."""
        if hasattr(self.spec, "encoder_state"):
            return None
        names = [str(term) for term in self.spec]
        columns = {name: np.ones(rows) if name == "1" else data.get(name) for name in names}
        if any(
            c is None or c.dtype.kind not in "iuf" or not np.isfinite(c).all()
            for c in columns.values()
        ):
            return None
        return {INTERCEPT if name == "1" else name: column for name, column in columns.items()}

    def _encodings(self) -> list[tuple[str, Any]]:
        encoders = getattr(self.spec, "encoder_state", {})
        return [(re.sub(r"^C\((\w+).*", r"\1", key), state) for key, state in encoders.items()]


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
    site_terms = list(dict.fromkeys(str(term) for part in by_site for term in part.spec))
    site = by_site[0] if len(by_site) == 1 else Terms.parse(" + ".join(["0", *site_terms]))
    return Terms.parse(regional.strip() or "1"), site
