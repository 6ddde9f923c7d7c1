"""What the entries of an estimator's vector mean."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Floats, Position
from ..errors import InputError
from ..models.dependence import DependenceModel
from ..models.margins import MarginModel

# exp overflows at 709.
_LARGEST_LOG = 650


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """A vector θ is the flat marginal coefficients β, then the dependence parameters η.

    In it covariates are centred and η is unconstrained. `natural` gives what users see.
    """

    blocks: xr.Dataset

    @property
    def margins(self) -> MarginModel | None:
        return None

    @property
    def dependence(self) -> DependenceModel | None:
        return None

    @property
    def margin_model(self) -> MarginModel:
        assert self.margins is not None
        return self.margins

    @property
    def dependence_model(self) -> DependenceModel:
        assert self.dependence is not None
        return self.dependence

    @property
    def maxima(self) -> np.ndarray:
        return self.blocks.variables["maxima"].values

    @property
    def split(self) -> int:
        """Where η begins."""
        return self.margins.design.size if self.margins else 0

    def positions(self) -> dict[str, Position]:
        """Where each parameter stands in θ: an index, or one for each site."""
        positions = self.margins.design.positions() if self.margins else {}
        names = self.dependence.kinds if self.dependence else ()
        return positions | {name: self.split + k for k, name in enumerate(names)}

    def labels(self) -> dict[str, int]:
        """Names such as "mu_soi[Davis]", in reading order, with their places in θ."""
        labels: dict[str, int] = {}
        sites = self.blocks["site"].values
        for name, at in self.positions().items():
            if isinstance(at, np.ndarray):
                labels |= {f"{name}[{site}]": int(i) for site, i in zip(sites, at, strict=True)}
            else:
                labels[name] = at
        return labels

    def as_given(self, theta: Floats) -> Floats:
        """Vectors, on the last axis, with β for the covariates as the user gave them."""
        out = np.array(theta)
        if self.margins:
            design, beta = self.margins.design, out[..., : self.split]
            centres = design.centring.centres * design.centring.stretched.any()
            if centres.any() and (abs(beta[..., design.index] @ centres) > _LARGEST_LOG).any():
                raise InputError(
                    "The scaling's covariates are so far from zero that μ and σ there are past "
                    "the range of numbers. Subtract a typical value from each."
                )
            out[..., : self.split] = design.given(beta)
        return out

    def natural(self, theta: Floats) -> Floats:
        """`as_given`, and with η on its natural scale."""
        out = self.as_given(theta)
        if self.dependence:
            values = self.dependence.natural(theta[..., self.split :])
            for k, name in enumerate(self.dependence.kinds):
                out[..., self.split + k] = values[name]
        return out

    def freed(self, values: Floats) -> Floats:
        """Vectors whose η is on its natural scale, with that unconstrained."""
        out = np.array(values)
        if self.dependence and self.dependence.kinds:
            named = dict(zip(self.dependence.kinds, out.T[self.split :], strict=True))
            with np.errstate(all="ignore"):
                out[..., self.split :] = self.dependence.unconstrained(named)
        return out

    def site_coords(self) -> dict[Hashable, xr.Variable]:
        """The `site` index and the station columns."""
        return {n: c for n, c in self.blocks.coords.variables.items() if c.dims == ("site",)}

    def dataset(
        self, values: np.ndarray, dims: tuple[str, ...] = (), held: dict[str, float] | None = None
    ) -> xr.Dataset:
        """Vectors in the order of θ, under leading `dims`, as named variables; then the `held`."""
        variables = {
            name: ((*dims, "site") if np.ndim(at) else dims, values[..., at])
            for name, at in self.positions().items()
        }
        counted = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)}
        return xr.Dataset({**variables, **(held or {})}, coords=counted | self.site_coords())
