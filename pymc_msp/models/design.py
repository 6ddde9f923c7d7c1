"""The linear predictors of μ, σ and ξ (3.1), and the layout of their coefficients.

A flat vector of coefficients lists the site terms, site after site, then the regional terms.
A site's *local* coefficients are its own followed by the regional ones.
Both are *inner*: they go with centred columns. Named values are as the user *gave* the covariates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Array, Backend, Flags, Floats, Integers, Position
from ..data.covariates import formula_variable, formula_variables
from ..data.history import in_history
from ..data.tails import sign_of
from ..errors import InputError, listing
from ..guards import check_size
from ..likelihoods.gev import JET_GRADIENT
from . import chain_rule
from .centring import Centring, Column, find_centring
from .equations import Formulas
from .formulas import INTERCEPT, Terms
from .parametrisation import LOCATION, SCALE, SCALING, Parametrisation


@dataclass(frozen=True)
class Part:
    """The regional or the site terms of one GEV parameter."""

    target: int
    prefix: str
    terms: Terms

    def name(self, column: str) -> str:
        # NetCDF and PyMC both give a slash a meaning of their own.
        return f"{self.prefix}_{column}".replace("/", "÷").replace("::", ": :")


def _variable(blocks: xr.Dataset, name: str, formula: str) -> xr.Variable:
    available = formula_variables(blocks)
    if name not in available:
        raise InputError(
            f"The formula {formula!r} uses {name!r}, which is neither a covariate nor a station "
            f"column. Available: {listing(available, 30)}. Add it with make_blocks(covariates=...)."
        )
    return formula_variable(blocks, name)


def _cell_values(blocks: xr.Dataset, name: str, variable: xr.Variable, valid: Flags) -> np.ndarray:
    """A variable's values in the `valid` cells, which are (block, day, site)."""
    sizes = dict(zip(("block", "day", "site"), valid.shape, strict=True))
    if not set(variable.dims) <= set(sizes):
        raise InputError(f"{name!r} has dims {variable.dims}; a covariate has block, site or day.")
    cells = variable.set_dims(sizes).values
    text = cells.dtype.kind == "U" and "block" in variable.dims
    lacking = (cells == "" if text else pd.isna(cells)) & valid
    if lacking.any():
        where = [
            f"{dim}s {listing(blocks[dim].values[lacking.any(others)])}"
            for dim, others in (("block", (1, 2)), ("site", (0, 1)))
            if dim in variable.dims
        ]
        raise InputError(
            f"{name!r} is missing for {' at '.join(where)}. Supply it, or leave those out."
        )
    return cells[valid]


@dataclass(frozen=True)
class Design:
    """Design columns over (row, site), the `per_site` site terms first.

    A row is a block or, where anything changes within a block, one of its `days`.
    """

    formulas: Formulas
    parts: tuple[Part, ...]
    names: tuple[str, ...]
    targets: Integers  # for each name, the predictor that it adds to
    per_site: int
    columns: Floats  # (row, site, name), centred; zero where nothing was observed
    smooths: tuple[str | None, ...]  # for each name, the smooth whose penalty it bears
    link: Parametrisation
    centring: Centring
    days: int = 1

    @classmethod
    def build(
        cls,
        blocks: xr.Dataset,
        formulas: Formulas,
        by_day: bool = False,
        centring: Centring | None = None,
    ) -> "Design":
        """`centring` is that of a saved fit; by default it is found from these blocks."""
        split, link = formulas.split, formulas.link(sign_of(blocks))
        variables = {
            name: _variable(blocks, name, text)
            for text, both in zip(formulas.texts, split, strict=True)
            for name in (*both[0].variables, *both[1].variables)
        }
        gauged = np.isfinite(blocks["maxima"].values)[:, None]
        valid = gauged | in_history(blocks)[:, None]
        if by_day or any("day" in variable.dims for variable in variables.values()):
            valid = valid & np.isfinite(blocks["daily"].values).transpose(0, 2, 1)
        data = {name: _cell_values(blocks, name, v, valid) for name, v in variables.items()}
        parts, described, per_site = [], [], 0
        found: dict[str, Floats] = {}
        for by_site in (True, False):
            for target, (text, prefix) in enumerate(
                zip(formulas.texts, formulas.prefixes, strict=True)
            ):
                columns, terms = split[target][by_site].evaluate(data, int(valid.sum()))
                parts.append(part := Part(target, prefix, terms))
                if not formulas.keeps_intercept(target, by_site):
                    columns.pop(INTERCEPT, None)
                for label, column in columns.items():
                    smooth = terms.smooth_of(label)
                    if smooth and by_site:
                        raise InputError(
                            f"{smooth} is a site term of {text!r}, but a smooth is regional. Move "
                            "it out of (... | site), or use a fixed spline such as cr(x, df=4)."
                        )
                    if part.name(label) not in found:
                        found[part.name(label)] = column
                        used, group = terms.variables_of(label), smooth and part.name(smooth)
                        described.append(Column(label, target, by_site, used, group))
                    elif label != INTERCEPT:
                        raise InputError(
                            f"{label} is both a regional and a site term of {text!r}, so the two "
                            "are collinear. Keep the site term, and give it a Pooled() prior."
                        )
            if by_site:
                per_site = len(found)
        targets = np.array([column.target for column in described])
        if SCALE not in targets or not (LOCATION in targets or formulas.index_flood):
            raise InputError("The formulas for mu and sigma each need a term, such as '1'.")
        if formulas.scaling is not None and SCALING not in targets:
            raise InputError(
                f"scaling needs a covariate, such as 'gmst'; got {formulas.scaling!r}. For the "
                "index flood write scaling='(1 | site)', with no site intercept in mu."
            )
        check_size(valid.size, len(found), advice="Use simpler formulas, or fewer sites.")
        stacked, given = np.zeros((*valid.shape, len(found))), np.column_stack([*found.values()])
        if centring is None and variables:
            centring = find_centring(given[(gauged & valid)[valid]], described, link)
        centring = centring or Centring.none(len(found))
        stacked[valid] = centring.columns(given, targets)
        return cls(
            formulas=formulas,
            parts=tuple(parts),
            names=tuple(found),
            targets=targets,
            per_site=per_site,
            columns=stacked.reshape(-1, *stacked.shape[2:]),
            smooths=tuple(column.smooth for column in described),
            link=link,
            centring=centring,
            days=valid.shape[1],
        )

    @property
    def in_units(self) -> Flags:
        """For each name, whether its predictor is in the data's units."""
        return np.isin(np.array(self.formulas.prefixes)[self.targets], ("mu", "sigma"))

    @property
    def blocks(self) -> int:
        return len(self.columns) // self.days

    @property
    def sites(self) -> int:
        return self.columns.shape[1]

    @property
    def sitewise(self) -> bool:
        """Whether no coefficient is shared between sites."""
        return self.per_site == len(self.names)

    def of_blocks(self, blocks: Flags | list[int]) -> "Design":
        """The design of some blocks, by index or mask, if its rows are blocks."""
        return replace(self, columns=self.columns[blocks])

    def of_sites(self, sites: np.ndarray) -> "Design":
        """The design of some sites, which may repeat."""
        return replace(self, columns=self.columns[:, sites])

    @property
    def size(self) -> int:
        """The length of a flat vector of coefficients."""
        return (self.sites - 1) * self.per_site + len(self.names)

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates and station columns that the formulas use."""
        return self.formulas.variables

    @cached_property
    def index(self) -> np.ndarray:
        """Where each site's local coefficients stand in a flat vector: (site, name)."""
        own = np.arange(self.sites * self.per_site).reshape(self.sites, self.per_site)
        return np.hstack([own, np.tile(np.arange(own.size, self.size), (self.sites, 1))])

    def positions(self) -> dict[str, Position]:
        """Where each named coefficient stands in a flat vector: an index, or one for each site."""
        return {
            name: self.index[:, k] if k < self.per_site else int(self.index[0, k])
            for k, name in enumerate(self.names)
        }

    def given(self, beta: Array, xp: Backend = np) -> Array:
        """Flat vectors, on the last axis, as the coefficients of the covariates as given."""
        if not self.centring.moved.any():
            return beta
        return self._flat(self.centring.given(beta[..., self.index], xp))

    def inner(self, beta: Array, xp: Backend = np) -> Array:
        """The inverse of `given`."""
        if not self.centring.moved.any():
            return beta
        return self._flat(self.centring.inner(beta[..., self.index], xp))

    def given_moves(self, beta: Floats, moves: Floats, inverse: bool = False) -> Floats:
        """Small moves (row, flat) about the inner `beta`, as moves of `given`; or the reverse.

        A move that is NaN, for an error that was withdrawn, stays so and spoils no other.
        """
        if not self.centring.moved.any():
            return moves
        slopes = self.centring.jacobian(np.nan_to_num(beta)[self.index])
        local = np.nan_to_num(moves)[:, self.index].transpose(1, 2, 0)
        moved = np.linalg.solve(slopes, local) if inverse else slopes @ local
        return np.where(np.isnan(moves), np.nan, self._flat(moved.transpose(2, 0, 1)))

    def _flat(self, local: Array) -> Array:
        first = np.unique(self.index, return_index=True)[1]
        return local[..., first // len(self.names), first % len(self.names)]

    def columns_at(self, data: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """The *given* columns (*shape, name) at covariate values that broadcast to `shape`."""
        cells = {name: np.broadcast_to(values, shape).ravel() for name, values in data.items()}
        found: dict[str, np.ndarray] = {}
        for part in self.parts:
            columns = part.terms.evaluate_with_gaps(cells, int(np.prod(shape)))
            found |= {part.name(label): column for label, column in columns.items()}
        return np.column_stack([found[name] for name in self.names]).reshape(*shape, -1)

    def predictors(self, beta: Floats) -> Floats:
        """The linear predictors (predictor, row, site) of a flat vector."""
        columns, local = map(np.ascontiguousarray, (self.columns, beta[self.index]))
        return chain_rule.linear_predictors(columns, self.targets, local, self.link.predictors)

    @cached_property
    def _unobserved(self) -> Flags:
        return np.logical_not(self.columns.any(-1))

    def gev(self, beta: Floats) -> tuple[Floats, ...]:
        """μ, σ and ξ as (row, site) arrays."""
        return self.linearised(beta)[1]

    def linearised(self, beta: Floats) -> tuple[Floats, tuple[Floats, ...]]:
        """The predictors and the GEV parameters: what `link.pulled_back` needs."""
        predictors = self.predictors(beta)
        with np.errstate(over="ignore", invalid="ignore"):
            return predictors, self.link.gev(np, list(predictors), self._unobserved)

    def gev_at(self, local: Array, columns: Floats, xp: Backend = np) -> tuple[Array, ...]:
        """μ, σ and ξ from local coefficients (..., site, name), both inner or both given."""
        zero = np.zeros(columns.shape[:-1])
        predictors = [
            sum((columns[..., k] * local[..., k] for k in np.flatnonzero(self.targets == t)), zero)
            for t in range(self.link.predictors)
        ]
        return self.link.gev(xp, predictors, np.logical_not(columns.any(-1)))

    def by_block(self, values: np.ndarray) -> Floats:
        """Values over (row, ...) summed over the rows of each block."""
        return values if self.days == 1 else values.reshape(-1, self.days, *values.shape[1:]).sum(1)

    def cell_gradients(self, jets: Floats) -> Floats:
        """Gradients in local coefficients, (block, site, K), of jets in the predictors."""
        return self.by_block(jets[..., JET_GRADIENT[self.targets]] * self.columns)

    def cell_hessians(self, jets: Floats) -> Floats:
        """Hessians in local coefficients, (block, site, K, K), of jets in the predictors."""
        check_size(self.blocks, self.sites, len(self.names) ** 2, advice="Use simpler formulas.")
        blocks = zip(np.split(jets, self.blocks), np.split(self.columns, self.blocks), strict=True)
        return np.stack([self._sums(*block, np.ones(self.days), True)[2] for block in blocks])

    def site_sums(
        self, jets: Floats, counts: Floats | None = None, curvature: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Each site's value, local gradient and local Hessian, with each block `counts` times."""
        weights = np.ones(len(jets)) if counts is None else np.repeat(1.0 * counts, self.days)
        return self._sums(jets, self.columns, weights, curvature)

    def _sums(
        self, jets: Floats, columns: Floats, weights: Floats, curvature: bool
    ) -> tuple[Floats, Floats, Floats]:
        # One memory layout, so that the kernel compiles once.
        jets, columns = map(np.ascontiguousarray, (jets, columns))
        return chain_rule.site_sums(jets, columns, self.targets, weights, curvature)

    def through_x(self, by_x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """Gradients in x = log z (row, block, site) as ones in the flat vector, given ∂x/∂local."""
        return self.flatten(np.einsum("qbs,bsk->qsk", by_x, dx))

    def flatten(self, local: np.ndarray) -> np.ndarray:
        """Gradients in local coefficients (..., site, name) as gradients in the flat vector."""
        own = local[..., : self.per_site].reshape(*local.shape[:-2], -1)
        return np.concatenate([own, local[..., self.per_site :].sum(-2)], -1)
