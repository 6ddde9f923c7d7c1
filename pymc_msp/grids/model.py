"""The formulas that every cell shares, as columns that Newton's method finds easy."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr
from scipy import linalg

from ..arrays import Floats, Integers
from ..data.covariates import formula_variable
from ..errors import InputError, listing, warn
from ..likelihoods.marginal import Marginal
from ..models import formulas
from ..models.formulas import INTERCEPT, split_formula
from .kernel import LOCATION, SCALE, SCALING, SHAPE, Terms

# ξ comes last, so that it can be held while the others are estimated.
_PREDICTORS = {
    "mu": (LOCATION, "mu"),
    "sigma": (SCALE, "log_sigma"),
    "scaling": (SCALING, "scaling"),
    "xi": (SHAPE, "xi"),
}
_COLLINEAR_BELOW = 1e-9


def weighted_sums(values: Floats, weights: Floats) -> Floats:
    """`values @ weights.T`, whose rounding would depend on how many rows it is given at once."""
    return (values[..., None, :] * weights).sum(-1)


@dataclass(frozen=True)
class Basis:
    """Working coefficients θ, whose columns are orthonormal, and the formulas' own, β.

    So a year or a temperature in kelvin serves as well as a centred covariate.
    """

    terms: Terms
    to_named: Floats  # (β, θ), apart from the scaling's origin
    origin: Floats  # what was taken from each column of the scaling
    scale_intercept: Floats  # 1 for the intercept of log σ

    @classmethod
    def of(cls, columns: Floats, targets: Integers, names: list[str], held: bool) -> "Basis":
        intercept = np.array(names) == f"log_sigma_{INTERCEPT}"
        origin = np.where((targets == SCALING) & intercept.any(), columns.mean(0), 0.0)
        to_named = np.zeros((len(names), len(names)))
        for target in np.unique(targets):
            own = np.flatnonzero(targets == target)
            upper = np.asarray(np.linalg.qr((columns - origin)[:, own], mode="r"))
            lengths = np.linalg.norm(columns[:, own], axis=0)
            for k in np.flatnonzero(np.abs(upper.diagonal()) <= _COLLINEAR_BELOW * lengths)[:1]:
                others = listing(names[j] for j in own[:k]) or "a constant"
                raise InputError(f"{names[own[k]]} is collinear with {others}. Remove it.")
            upper *= np.sign(upper.diagonal())[:, None] / np.sqrt(len(columns))
            to_named[np.ix_(own, own)] = linalg.solve_triangular(upper, np.eye(len(own)))
        working = np.ascontiguousarray(((columns - origin) @ to_named).T)
        terms = Terms(working, targets, working.mean(1), len(names) - held)
        return cls(terms, to_named, origin, 1.0 * intercept)

    def _moved(self, beta: Floats, way: int) -> Floats:
        growth = way * weighted_sums(beta, self.origin[None])
        factor = np.where(self.terms.targets == LOCATION, np.exp(growth), 1.0)
        return beta * factor + growth * self.scale_intercept

    def named(self, theta: Floats) -> Floats:
        return self._moved(weighted_sums(theta[..., : len(self.origin)], self.to_named), -1)

    def working(self, beta: Floats) -> Floats:
        return weighted_sums(self._moved(beta, 1), linalg.inv(self.to_named))

    def law(self, theta: Floats, columns: Floats) -> Marginal:
        """The law of coefficients (..., coefficient) at working columns that broadcast to them."""
        mu, log_sigma, xi, scaling = (
            sum(theta[..., k] * columns[..., k] for k in np.flatnonzero(self.terms.targets == t))
            for t in (LOCATION, SCALE, SHAPE, SCALING)
        )
        return Marginal(mu * np.exp(scaling), np.exp(log_sigma + scaling), np.asarray(xi))


@dataclass(frozen=True)
class CellModel:
    """What the user wrote, evaluated on the blocks. `fixed_shape` is a ξ that was given."""

    parts: tuple[tuple[str, formulas.Terms], ...]
    names: list[str]
    uses: dict[str, set[str]]  # the covariates of each name
    columns: Floats  # (block, name)
    basis: Basis
    fixed_shape: float | None

    @classmethod
    def build(
        cls, blocks: xr.Dataset, written: Mapping[str, str | float | None], borrowed: bool
    ) -> "CellModel":
        shape = _fixed_shape(written["xi"])
        parts, targets, uses = [], [], {}
        found: dict[str, Floats] = {}
        for argument, (target, prefix) in _PREDICTORS.items():
            text = "1" if argument == "xi" and shape is not None else written[argument]
            if text is None and argument == "scaling":
                continue
            for terms in _terms_of(argument, text):
                data = {name: _covariate(blocks, name, str(text)) for name in terms.variables}
                columns, fitted = terms.evaluate(data, blocks.sizes["block"])
                parts.append((prefix, fitted))
                for label, column in columns.items():
                    if smooth := fitted.smooth_of(label):
                        raise InputError(
                            f"A grid takes no smooth such as {smooth}. Use a fixed spline, like "
                            "cr(x, df=4)."
                        )
                    # A constant factor is already in μ and σ.
                    if _name(prefix, label) not in {*found, f"scaling_{INTERCEPT}"}:
                        found[_name(prefix, label)] = column
                        targets.append(target)
                        uses[_name(prefix, label)] = _used_by(label, fitted)
            if target not in targets:
                example = "gmst" if argument == "scaling" else "1"
                raise InputError(f"{argument}={text!r} needs a term, such as {example!r}.")
        names, stacked = list(found), np.column_stack(list(found.values()))
        if borrowed and (shape is not None or names[targets.index(SHAPE) :] != [f"xi_{INTERCEPT}"]):
            raise InputError("borrow= gives each cell one shape. Leave xi= out, or borrow=.")
        if len(stacked) < fewest_blocks(len(names)):
            raise InputError(
                f"The grid has {len(stacked)} of the {fewest_blocks(len(names))} blocks that "
                f"{len(names)} coefficients need at least, and some decades are better. Join more "
                "years along time, or more runs along a dimension 'member'."
            )
        basis = Basis.of(stacked, np.array(targets, np.int64), names, borrowed or shape is not None)
        return cls(tuple(parts), names, uses, stacked, basis, shape)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for _, terms in self.parts for name in terms.variables))

    def columns_at(self, data: Mapping[str, np.ndarray], rows: int) -> Floats:
        """The working columns (row, coefficient) at other values of the covariates."""
        found = {
            _name(prefix, label): column
            for prefix, terms in self.parts
            for label, column in terms.evaluate(data, rows)[0].items()
        }
        columns = np.column_stack([found[name] for name in self.names])
        return (columns - self.basis.origin) @ self.basis.to_named

    def without(self, names: list[str]) -> Basis:
        """The basis of the model in which these coefficients are zero."""
        keep, terms = ~np.isin(self.names, names), self.basis.terms
        kept = [name for name in self.names if name not in names]
        return Basis.of(self.columns[:, keep], terms.targets[keep], kept, terms.free < len(keep))


def fewest_blocks(coefficients: int) -> int:
    """With fewer, a cell's likelihood seldom has a maximum, and never a useful interval."""
    return max(5, coefficients + 2)


def _name(prefix: str, label: str) -> str:
    # NetCDF gives a slash a meaning of its own.
    return f"{prefix}_{label}".replace("/", "÷")


def _used_by(label: str, terms: formulas.Terms) -> set[str]:
    """A column's label joins its factors with colons, each perhaps with a level in brackets."""
    return {
        name
        for text, factor in terms.factors.items()
        if re.search(rf"(^|:){re.escape(text)}($|[:\[])", label)
        for name in factor.names.values()
    }


def _fixed_shape(xi: object) -> float | None:
    if isinstance(xi, str):
        return 0.0 if re.fullmatch(r"\s*0\s*", xi) else None
    if not (isinstance(xi, Real) and -0.9 < float(xi) < 1):
        raise InputError(f"xi is a formula such as '1', or a shape from -0.9 to 1; got {xi!r}.")
    return float(xi)


def _terms_of(argument: str, text: object) -> list[formulas.Terms]:
    """Every term is each cell's own, whether or not it is written in (... | site)."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{argument} is a formula, such as '1 + gmst'; got {text!r}.")
    parts = list(split_formula(text))[::-1]
    for caution in dict.fromkeys(caution for terms in parts for caution in terms.cautions):
        warn(caution)
    return parts


def _covariate(blocks: xr.Dataset, name: str, formula: str) -> np.ndarray:
    if name not in blocks.variables:
        raise InputError(
            f"The formula {formula!r} uses {name!r}, which is not a covariate. Available: "
            f"{listing(blocks.variables, 30)}. Add it with covariates={{{name!r}: ...}}."
        )
    return formula_variable(blocks, name).values
