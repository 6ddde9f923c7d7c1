"""The linear predictors of μ, σ and ξ (3.1), and the layout of their coefficients.

A flat vector of coefficients lists the site terms, site after site, then the regional terms.
A site's *local* coefficients are its own followed by the regional ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..data.covariates import formula_variables
from ..errors import InputError, listing
from ..likelihoods.gev import JET_HESSIAN
from . import chain_rule
from .formulas import INTERCEPT, Terms, split_formula


@dataclass(frozen=True)
class Formulas:
    """What the user wrote for the three GEV parameters."""

    mu: str
    sigma: str
    xi: str
    sigma_link: str

    def __post_init__(self) -> None:
        for text in (self.mu, self.sigma, self.xi):
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"A formula is text such as '(1 + soi | site)'; got {text!r}.")
        if self.sigma_link not in ("log", "identity"):
            raise InputError(f"sigma_link must be 'log' or 'identity'; got {self.sigma_link!r}.")

    @property
    def prefixes(self) -> tuple[str, str, str]:
        return "mu", "log_sigma" if self.sigma_link == "log" else "sigma", "xi"

    def equations(self) -> str:
        """The formulas in a line, as "mu ~ 1; log_sigma ~ 1; xi ~ 1"."""
        texts = self.mu, self.sigma, self.xi
        return "; ".join(f"{n} ~ {text}" for n, text in zip(self.prefixes, texts, strict=True))


@dataclass(frozen=True)
class Part:
    """The regional or the site terms of one GEV parameter."""

    target: int
    prefix: str
    terms: Terms

    def name(self, column: str) -> str:
        # NetCDF and PyMC both give a slash a meaning of their own.
        return f"{self.prefix}_{column}".replace("/", "÷").replace("::", ": :")


def _cell_values(blocks: xr.Dataset, name: str, valid: np.ndarray, formula: str) -> np.ndarray:
    available = formula_variables(blocks)
    if name not in available:
        raise InputError(
            f"The formula {formula!r} uses {name!r}, which is neither a covariate nor a station "
            f"column. Available: {listing(available, 30)}. Add it with make_blocks(covariates=...)."
        )
    sizes = {"block": valid.shape[0], "site": valid.shape[1]}
    variable = blocks.variables[name].to_base_variable()
    cells = variable.set_dims(sizes).transpose("block", "site")
    lacking = cells.isnull().values & valid
    if lacking.any():
        where = [
            f"{dim}s {listing(blocks[dim].values[lacking.any(1 - axis)])}"
            for axis, dim in enumerate(sizes)
            if dim in variable.dims
        ]
        raise InputError(
            f"{name!r} is missing for {' at '.join(where)}. Supply it, or leave those out."
        )
    return cells.values[valid]


@dataclass(frozen=True)
class Design:
    """Design columns over (block, site), the `per_site` site terms first."""

    formulas: Formulas
    parts: tuple[Part, ...]
    names: tuple[str, ...]
    targets: np.ndarray  # 0, 1 or 2 for each name: which GEV parameter it adds to
    per_site: int
    columns: np.ndarray  # (block, site, name); zero in invalid blocks

    @classmethod
    def build(cls, blocks: xr.Dataset, formulas: Formulas) -> "Design":
        valid = np.isfinite(blocks["maxima"].values)
        texts = formulas.mu, formulas.sigma, formulas.xi
        split = [split_formula(text) for text in texts]
        parts, targets, per_site = [], [], 0
        found: dict[str, np.ndarray] = {}
        for by_site in (True, False):
            for target, (text, prefix) in enumerate(zip(texts, formulas.prefixes, strict=True)):
                terms = split[target][by_site]
                data = {name: _cell_values(blocks, name, valid, text) for name in terms.variables}
                columns, terms = terms.evaluate(data, int(valid.sum()))
                parts.append(part := Part(target, prefix, terms))
                for label, column in columns.items():
                    if part.name(label) not in found:
                        found[part.name(label)] = column
                        targets.append(target)
                    elif label != INTERCEPT:
                        raise InputError(
                            f"{label} is both a regional and a site term of {text!r}, so the two "
                            "are collinear. Keep the site term, and give it a Pooled() prior."
                        )
            per_site = len(found) if by_site else per_site
        if not {0, 1} <= set(targets):
            raise InputError("The formulas for mu and sigma each need a term, such as '1'.")
        stacked = np.zeros((*valid.shape, len(found)))
        stacked[valid] = np.column_stack(list(found.values()))
        return cls(formulas, tuple(parts), tuple(found), np.array(targets), per_site, stacked)

    @property
    def sites(self) -> int:
        return self.columns.shape[1]

    @property
    def sitewise(self) -> bool:
        """Whether no coefficient is shared between sites."""
        return self.per_site == len(self.names)

    def of_blocks(self, blocks: Any) -> "Design":
        """The design of some blocks, by index or mask."""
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
        return tuple(dict.fromkeys(name for part in self.parts for name in part.terms.variables))

    @cached_property
    def index(self) -> np.ndarray:
        """Where each site's local coefficients stand in a flat vector: (site, name)."""
        own = np.arange(self.sites * self.per_site).reshape(self.sites, self.per_site)
        return np.hstack([own, np.tile(np.arange(own.size, self.size), (self.sites, 1))])

    def positions(self) -> dict[str, Any]:
        """Where each named coefficient stands in a flat vector: an index, or one for each site."""
        return {
            name: self.index[:, k] if k < self.per_site else int(self.index[0, k])
            for k, name in enumerate(self.names)
        }

    def columns_at(self, data: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """The columns (*shape, name) at new covariate values, which broadcast to `shape`."""
        cells = {name: np.broadcast_to(values, shape).ravel() for name, values in data.items()}
        found: dict[str, np.ndarray] = {}
        for part in self.parts:
            columns = part.terms.evaluate_with_gaps(cells, int(np.prod(shape)))
            found |= {part.name(label): column for label, column in columns.items()}
        return np.column_stack([found[name] for name in self.names]).reshape(*shape, -1)

    def predictors(self, beta: np.ndarray) -> np.ndarray:
        """The three linear predictors (3, block, site) of a flat vector."""
        columns, local = map(np.ascontiguousarray, (self.columns, beta[self.index]))
        return chain_rule.linear_predictors(columns, self.targets, local)

    @cached_property
    def _unobserved(self) -> Any:
        return ~self.columns.any(-1)

    def gev(self, beta: np.ndarray) -> tuple[np.ndarray, ...]:
        """μ, σ and ξ as (block, site) arrays."""
        mu, linked, xi = self.predictors(beta)
        with np.errstate(over="ignore"):
            return mu, self._sigma(np, linked, self._unobserved), xi

    def gev_at(self, local: Any, columns: np.ndarray, xp: Any = np) -> tuple[Any, ...]:
        """μ, σ and ξ from local coefficients (..., site, name), as arrays or tensors."""
        zero = np.zeros(columns.shape[:-1])
        mu, linked, xi = (
            sum((columns[..., k] * local[..., k] for k in np.flatnonzero(self.targets == t)), zero)
            for t in range(3)
        )
        return mu, self._sigma(xp, linked, ~columns.any(-1)), xi

    def _sigma(self, xp: Any, linked: Any, unobserved: Any) -> Any:
        # An invalid block has no columns, but needs a harmless σ.
        return xp.exp(linked) if self.formulas.sigma_link == "log" else linked + unobserved

    def linked(self, jets: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Cell jets in (μ, σ, ξ), changed in place to jets in the three predictors."""
        if self.formulas.sigma_link == "log":
            chain_rule.through_log_link(jets, sigma)
        return jets

    def cell_gradients(self, jets: np.ndarray) -> np.ndarray:
        """Gradients in local coefficients, (block, site, K), of jets in the predictors."""
        return jets[..., 1 + self.targets] * self.columns

    def cell_hessians(self, jets: np.ndarray) -> np.ndarray:
        """Hessians in local coefficients, (block, site, K, K), of jets in the predictors."""
        outer = self.columns[..., :, None] * self.columns[..., None, :]
        return outer * jets[..., JET_HESSIAN[self.targets[:, None], self.targets]]

    def site_sums(self, jets: np.ndarray, counts: Any = 1.0) -> tuple[np.ndarray, ...]:
        """Each site's value, local gradient and local Hessian, with each block `counts` times."""
        # One memory layout, so that each kernel compiles once.
        jets, columns = map(np.ascontiguousarray, (jets, self.columns))
        return chain_rule.site_sums(jets, columns, self.targets, counts * np.ones(len(jets)))

    def through_x(self, by_x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """Gradients in x = log z (row, block, site) as ones in the flat vector, given ∂x/∂local."""
        return self.flatten(np.einsum("qbs,bsk->qsk", by_x, dx))

    def flatten(self, local: np.ndarray) -> np.ndarray:
        """Gradients in local coefficients (..., site, name) as gradients in the flat vector."""
        own = local[..., : self.per_site].reshape(*local.shape[:-2], -1)
        return np.concatenate([own, local[..., self.per_site :].sum(-2)], -1)
