"""What every estimator offers: the estimate, each block's influence on it, and a way to refit.

The four estimators are in `step_one`, `step_two` and `all_at_once`.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Final, Literal, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

from ..arrays import Flags, Floats, Tensor, Value
from ..data.thresholds import Threshold, in_words
from ..errors import ConvergenceError, InputError, listing
from ..families import Family
from ..likelihoods.fused import double
from ..models.dependence import DependenceModel, central_differences
from ..models.design import Position
from ..models.joint import JointModel
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from . import sandwich
from .adjustment import Adjustment
from .jackknife import freedom_of, jackknifed

if TYPE_CHECKING:
    from .step_one import MarginalEstimate, MarginsEstimate

Method = Literal["margins", "two-step", "known margins", "pairwise"]
MARGINS: Final = "margins"
TWO_STEP: Final = "two-step"
KNOWN_MARGINS: Final = "known margins"
PAIRWISE: Final = "pairwise"
FEW_BLOCKS = 15


class Refit(NamedTuple):
    """An estimate from other data, on the natural scale."""

    values: Floats
    converged: Flags  # one for each site if the fit is `sitewise`, or else one for all
    trimmed: bool = False  # a maximum fell outside the refitted support, and so out of step 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ABC):
    """`theta` is the flat marginal coefficients β, then the unconstrained dependence vector η.

    An estimator's *own* parameters are those that its likelihood sets: `theta[start:]`.
    """

    method: ClassVar[Method]
    title: ClassVar[str]
    observed: ClassVar[str]  # what the draws' `log_likelihood` group calls its terms
    simultaneous: ClassVar[bool] = False  # one likelihood sets both margins and dependence

    blocks: xr.Dataset
    theta: Floats
    influence: Floats  # (block, theta)
    peak: float  # the maximised log-likelihood
    clic: float
    notes: tuple[str, ...] = ()
    held: dict[str, float] = field(default_factory=dict)  # estimated, but at a bound
    correction: str = "none"
    # What the jackknife takes off η. `theta` stays the maximum, and `reported` is what users see.
    bias: Value = 0.0

    @abstractmethod
    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        """Every step again from this estimate, with each block taken `counts` times.

        The result is good to a hundredth of a standard error, or far better if `exact`.
        """

    @abstractmethod
    def influence_under(self, power: float) -> Floats:
        """The influence with each block's leverage corrected to this power; see `sandwich`."""

    @abstractmethod
    def loglik(self, theta: Tensor) -> Tensor:
        """The log-likelihood of the own parameters, as one Op: its graph is slow to compile."""

    @abstractmethod
    def natural_loglik(self, named: Mapping[str, Tensor]) -> Tensor:
        """The log-likelihood of the own parameters, by name and on their natural scales."""

    @abstractmethod
    def value_and_gradient(self, theta: Floats, softened: bool = False) -> tuple[float, Floats]:
        """`loglik` for arrays. Step 1 can be `softened`, with no cliff at the support's end."""

    @abstractmethod
    def block_logliks(self, theta: Floats, softened: bool = False) -> Floats:
        """The terms of `loglik`, block by block."""

    @abstractmethod
    def adjustment(self, pooled: Collection[str] = ()) -> Adjustment:
        """What calibrates `loglik`, for a prior that draws the `pooled` site terms together."""

    @property
    def specification(self) -> MarginSpecification | None:
        return None

    @property
    def margins(self) -> MarginModel | None:
        return None

    @property
    def dependence(self) -> DependenceModel | None:
        return None

    @property
    def first_step(self) -> "MarginsEstimate | None":
        return None

    @property
    def marginal(self) -> "MarginalEstimate | None":
        """The estimator that found the margins: this one, or its first step."""
        return None

    @property
    def threshold(self) -> Threshold | None:
        return self.specification.threshold if self.specification else None

    @property
    def sitewise(self) -> bool:
        """Whether each site's estimate depends on that site's data alone."""
        return False

    @property
    def start(self) -> int:
        """Where the own parameters begin in `theta`."""
        return 0

    @property
    def own_split(self) -> int:
        """Where η begins among the own parameters."""
        return self.split - self.start

    def own_positions(self) -> dict[str, Position]:
        """`positions` among the own parameters."""
        return {
            n: at - self.start for n, at in self.positions().items() if np.min(at) >= self.start
        }

    def pack(self, named: Mapping[str, Tensor]) -> Tensor:
        """The own parameters as `loglik` takes them, from natural-scale tensors."""
        parts = [self.margin_model.pack(named)] if self.own_split else []
        model = self.dependence
        if model and model.kinds:
            free = {name: double(named[name]) for name in model.kinds}
            parts.append(model.unconstrained(free, pt))
        return pt.concatenate(parts)

    def corrected(self, correction: str) -> Self:
        """The same estimate with its influence under a small-sample correction."""
        if correction not in sandwich.CORRECTIONS:
            raise InputError(
                f"Unknown correction {correction!r}; choose from {listing(sandwich.CORRECTIONS)}."
            )
        self.require_converged(errors=True)
        influence = self.influence_under(sandwich.CORRECTIONS[correction])
        linear = replace(self, influence=influence, correction=correction, bias=0.0)
        return jackknifed(linear) if correction == "jackknife" else linear

    @property
    def power(self) -> float:
        """The correction as a power of the blocks' leverage; see `sandwich`."""
        return sandwich.CORRECTIONS[self.correction]

    @property
    def freedom(self) -> float:
        """Of the Student law that intervals follow; infinite for the normal one."""
        return freedom_of(len(self.influence)) if self.correction == "jackknife" else np.inf

    def reach(self, level: float = 0.95) -> float:
        """How many standard errors an interval of this level spans on each side."""
        return float(stats.t.ppf((1 + level) / 2, self.freedom))

    @property
    def reported(self) -> Floats:
        """`theta` without the bias that a correction found."""
        return np.append(self.beta, self.eta - self.bias)

    def fingerprints(self) -> dict[str, str]:
        """Short codes for the data and the model of each step, which draws carry."""
        parts, asked, model = {}, self.specification, self.dependence
        if asked:
            parts["fitted_margins"] = f"{asked.formulas.equations()}; {in_words(asked.threshold)}"
        if model:
            family = model.family.with_settings(dict.fromkeys(self.held))
            parts["fitted_dependence"] = (
                f"{family!r}; {len(model.pairs)}; {model.metric.fingerprint}"
            )
        data = zlib.crc32(np.nan_to_num(self.maxima).astype("<f4", order="C").tobytes())
        return {name: f"{zlib.crc32(text.encode(), data):08x}" for name, text in parts.items()}

    def terms(self) -> list[np.ndarray]:
        """The arrays that say which terms the log-likelihood sums."""
        model = self.dependence_model
        return [model.pairs.first, model.pairs.second, model.pairs.weight, model.presence]

    def on_data_scale(self) -> tuple[float, float]:
        """The log-likelihood in the data's units, and a CLIC that counts the margins too."""
        return self.peak, self.clic

    def label(self) -> str:
        """The model in a line, for a table of models."""
        return repr(self.dependence_model.family)

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.theta).all() and np.isfinite(self.peak))

    def require_converged(self, errors: bool = False) -> None:
        """Raise unless there is an estimate, and if asked, standard errors."""
        if not self.converged or (errors and not np.isfinite(self.influence).all()):
            lack = "has no standard errors" if self.converged else "did not converge"
            raise ConvergenceError(" ".join([f"This fit {lack}.", *self.notes]))

    @property
    def margin_model(self) -> MarginModel:
        assert self.margins is not None
        return self.margins

    @property
    def dependence_model(self) -> DependenceModel:
        assert self.dependence is not None
        return self.dependence

    @property
    def joint_model(self) -> JointModel:
        return JointModel(self.margin_model.design, self.dependence_model, self.maxima)

    @property
    def maxima(self) -> np.ndarray:
        return self.blocks["maxima"].values

    @property
    def split(self) -> int:
        """Where η begins."""
        return self.margins.design.size if self.margins else 0

    @property
    def beta(self) -> np.ndarray:
        return self.theta[: self.split]

    @property
    def eta(self) -> np.ndarray:
        return self.theta[self.split :]

    def log_frechet(self, keep_outside: bool = False) -> np.ndarray:
        """x = log z of the maxima under the estimated margins; NaN at gaps.

        A maximum outside the support is a gap too, or ±inf for a check that must not overlook it.
        """
        if self.margins is None:
            return np.log(self.maxima)
        x = self.margins.log_frechet(self.beta, self.maxima)
        return x if keep_outside else np.where(np.isfinite(x), x, np.nan)

    def for_workers(self) -> Self:
        """Without the daily records: other processes need only the exceedances and the maxima."""
        return replace(self, blocks=self.blocks[["maxima"]])

    @property
    def family(self) -> Family:
        """The dependence family with its estimates filled in."""
        return self.dependence_model.family_at(self.eta - self.bias)

    def positions(self) -> dict[str, Position]:
        """Where each parameter stands in `theta`: an index, or one for each site."""
        positions = self.margins.design.positions() if self.margins else {}
        names = self.dependence.kinds if self.dependence else ()
        return positions | {name: self.split + k for k, name in enumerate(names)}

    def labels(self) -> dict[str, int]:
        """Names such as "mu_soi[Davis]", in reading order, with their places in `theta`."""
        labels: dict[str, int] = {}
        sites = self.blocks["site"].values
        for name, at in self.positions().items():
            if np.ndim(at):
                labels |= {f"{name}[{site}]": int(i) for site, i in zip(sites, at, strict=True)}
            else:
                labels[name] = at
        return labels

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """Vectors like `theta`, on the last axis, with η on its natural scale."""
        out = np.array(theta)
        if self.dependence:
            values = self.dependence.natural(theta[..., self.split :])
            for k, name in enumerate(self.dependence.kinds):
                out[..., self.split + k] = values[name]
        return out

    def natural_influence(self) -> np.ndarray:
        """The influence on the natural scale, by the delta method."""
        out = self.influence.copy()
        if len(self.eta):
            slopes = central_differences(
                lambda e: self.natural(np.append(self.beta, e)), self.eta - self.bias
            )
            out[:, self.split :] = out[:, self.split :] @ np.array(slopes)[:, self.split :]
        return out

    def errors(self) -> np.ndarray:
        """Standard errors on the natural scale, in the order of `theta`."""
        return np.linalg.norm(self.natural_influence(), axis=0)

    def site_coords(self) -> dict[Hashable, xr.Variable]:
        """The `site` index and the station columns."""
        return {n: c.variable for n, c in self.blocks.coords.items() if c.dims == ("site",)}

    def dataset(self, values: np.ndarray, dims: tuple[str, ...] = ()) -> xr.Dataset:
        """Vectors in the order of `theta`, under leading `dims`, as named variables."""
        variables = {
            name: ((*dims, "site") if np.ndim(at) else dims, values[..., at])
            for name, at in self.positions().items()
        }
        counted = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)}
        return xr.Dataset(variables, coords=counted | self.site_coords())
