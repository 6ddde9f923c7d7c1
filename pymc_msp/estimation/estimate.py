"""What every estimator offers: the estimate, each block's influence on it, and a way to refit.

The four estimators are in `step_one`, `step_two` and `all_at_once`. Errors, the jackknife and the
bootstrap need no more than this. What a sampler needs besides is in `likelihood`.
"""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Final, Literal, Self

import numpy as np
import xarray as xr
from scipy import stats

from ..arrays import Floats, Integers
from ..data.exceedances import Exceedances
from ..data.history import bounds_of
from ..data.thresholds import Threshold, in_words
from ..errors import ConvergenceError, InputError, listing
from ..families import Family
from ..models.dependence import central_differences
from ..models.joint import JointModel
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from . import sandwich
from .jackknife import Refit, freedom_of, jackknife
from .parameters import Parameters

Method = Literal["margins", "two-step", "known margins", "pairwise"]
MARGINS: Final = "margins"
TWO_STEP: Final = "two-step"
KNOWN_MARGINS: Final = "known margins"
PAIRWISE: Final = "pairwise"
FEW_BLOCKS = 15


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Parameters, ABC):
    """A subclass gives `refit` and `influence_under`, and the models that it has."""

    method: ClassVar[Method]
    title: ClassVar[str]
    simultaneous: ClassVar[bool] = False  # one likelihood sets both margins and dependence

    theta: Floats
    influence: Floats  # (block, theta)
    peak: float  # the maximised log-likelihood
    clic: float
    notes: tuple[str, ...] = ()
    held: dict[str, float] = field(default_factory=dict)  # estimated, but at a bound
    correction: str = "none"
    # What the jackknife takes off η. `theta` stays the maximum, and `reported` is what users see.
    bias: Floats | float = 0.0
    margin_bias: Floats | None = None  # the jackknife's too. It is not saved, and is left in β.

    @abstractmethod
    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        """Every step again from this estimate, with each block taken `counts` times.

        The result is good to a hundredth of a standard error, or far better if `exact`.
        """

    @abstractmethod
    def influence_under(self, power: float) -> Floats:
        """The influence with each block's leverage corrected to this power; see `sandwich`."""

    @property
    def specification(self) -> MarginSpecification | None:
        return None

    @property
    def first_step(self) -> "MarginalEstimate | None":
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

    def corrected(self, correction: str) -> Self:
        """The same estimate with its influence under a small-sample correction."""
        if correction not in sandwich.CORRECTIONS:
            raise InputError(
                f"Unknown correction {correction!r}; choose from {listing(sandwich.CORRECTIONS)}."
            )
        self.require_converged(errors=True)
        influence = self.influence_under(sandwich.CORRECTIONS[correction])
        linear = replace(self, influence=influence, correction=correction, bias=0.0)
        if correction != "jackknife":
            return linear
        influence, bias = jackknife(linear.for_workers(), self.blocks["block"].values)
        of_beta, of_eta = np.split(bias, [self.split])
        return replace(linear, influence=influence, bias=of_eta, margin_bias=of_beta)

    @property
    def power(self) -> float:
        """The correction as a power of the blocks' leverage; see `sandwich`."""
        return sandwich.CORRECTIONS[self.correction]

    @property
    def gauged_blocks(self) -> int:
        return int(np.isfinite(self.maxima).any(1).sum())

    @property
    def freedom(self) -> float:
        """Of the Student law that intervals follow; infinite for the normal one."""
        return freedom_of(self.gauged_blocks) if self.correction == "jackknife" else np.inf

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
        values = np.vstack([self.maxima, *(bounds_of(self.blocks) or ())])
        data = zlib.crc32(np.nan_to_num(values.astype("<f4")).tobytes(order="C"))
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
    def joint_model(self) -> JointModel:
        return JointModel(self.margin_model.design, self.dependence_model, self.maxima)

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

    def natural_influence(self) -> np.ndarray:
        """The influence on the natural scale, by the delta method."""
        out, split = self.influence.copy(), self.split
        if self.margins:
            out[:, :split] = self.margins.design.given_moves(self.beta, out[:, :split])
        if len(self.eta):
            slopes = central_differences(
                lambda e: self.natural(np.append(self.beta, e)), self.eta - self.bias
            )
            out[:, split:] = out[:, split:] @ np.array(slopes)[:, split:]
        return out

    def errors(self) -> np.ndarray:
        """Standard errors on the natural scale, in the order of `theta`."""
        return np.linalg.norm(self.natural_influence(), axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalEstimate(Estimate):
    """An estimator that finds the margins itself: step 1, or M1."""

    asked: MarginSpecification
    marginal_model: MarginModel

    @property
    def specification(self) -> MarginSpecification:
        return self.asked

    @property
    def margins(self) -> MarginModel:
        return self.marginal_model

    @property
    def marginal(self) -> Self:
        return self

    def on_records(self, data: Exceedances, maxima: Floats, sites: Integers) -> Self:
        """This estimator, ready to `refit` other records whose column k copies `sites[k]`."""
        design = self.margins.design
        theta = self.beta[design.index[sites]].ravel() if self.sitewise else self.theta
        return replace(
            self,
            blocks=xr.Dataset({"maxima": (("block", "site"), maxima)}),
            marginal_model=replace(self.margins, design=design.of_sites(sites), data=data),
            theta=theta,
        )
