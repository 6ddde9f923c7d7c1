"""The object that every fitting function returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from ..arrays import Seed, Tensor
from ..compat import Draws, cached_back_end
from ..data.thresholds import Threshold
from ..data.zeros import with_zero_chance
from ..errors import InputError
from ..estimation import resampling
from ..estimation.estimate import Estimate, Method
from ..families import Family
from ..posterior import sampling
from ..posterior.flat_model import flat_model
from ..posterior.levels import LevelPriors
from . import display, storage, tails
from .choices import choices_of

_LARGEST_COVARIANCE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, from `fit_margins`, `fit_dependence`, `fit_pairwise` or `load`.

    A fit that did not converge warns, has `converged` False, and holds NaN for what it could
    not estimate.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1")
    >>> list(fit.summary().columns)
    ['estimate', 'se', 'lower', 'upper']
    """

    _estimate: Estimate

    @property
    def method(self) -> Method:
        """One of "margins", "two-step", "known margins" and "pairwise"."""
        return self._estimate.method

    @property
    def blocks(self) -> xr.Dataset:
        """The data, without any sites that were dropped."""
        return self._estimate.blocks

    @property
    def converged(self) -> bool:
        """Whether the gradient is zero and the curvature negative at the estimate."""
        return self._estimate.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The cautions that apply to this estimate."""
        return self._estimate.notes

    @property
    def threshold(self) -> Threshold | None:
        """The rule that selected the exceedances: with "auto", the one that was chosen."""
        return self._estimate.threshold

    @property
    def threshold_choice(self) -> pd.DataFrame:
        """The rules that `threshold="auto"` tried, with its reason in `attrs["reason"]`.

        `gap` is the maxima's mean probability under the fit, less one half. `passed_2`, `passed_10`
        and `passed_50` say how often they pass those levels, over how often they should. `xi` is
        the mean shape, and `per_block` the number of values fitted for each site and block.
        """
        return display.choice_table(self._estimate)

    @property
    def choices(self) -> dict[str, str]:
        """What `fit_network` or `threshold="auto"` chose and why, by argument."""
        return choices_of(self._estimate)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood; for step 2, on the unit Fréchet scale."""
        return self._estimate.peak

    @property
    def clic(self) -> float:
        """The composite likelihood information criterion; for step 2, given the margins."""
        return self._estimate.clic

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model with flat priors and the log-likelihood as its Potential.

        For a two-step fit it is step 2's; step 1's is `fit.margins.model`. Its posterior is too
        narrow: draw with `sample`.
        """
        return flat_model(self._estimate)

    @cached_property
    def margins(self) -> Fit | None:
        """Step 1 of a two-step fit."""
        return Fit(self._estimate.first_step) if self._estimate.first_step else None

    @property
    def family(self) -> Family | None:
        """The dependence family with its estimates filled in."""
        if self._estimate.dependence is None:
            return None
        self._estimate.require_converged()
        return self._estimate.family

    @property
    def params(self) -> xr.Dataset:
        """The estimates on their natural scales, those of both steps for a two-step fit."""
        estimate = self._estimate
        values = estimate.dataset(estimate.natural(estimate.reported), held=estimate.held)
        return with_zero_chance(values, self.blocks)

    @property
    def se(self) -> xr.Dataset:
        """Sandwich standard errors, shaped like `params`."""
        estimate = self._estimate
        errors = estimate.dataset(estimate.errors(), held=dict.fromkeys(estimate.held, np.nan))
        return with_zero_chance(errors, self.blocks, "se")

    @property
    def cov(self) -> pd.DataFrame:
        """The sandwich covariance, labelled like `summary`. Its rank is below the block count."""
        labels = self._estimate.labels()
        if len(labels) > _LARGEST_COVARIANCE:
            raise InputError(
                f"A dense covariance of {len(labels):,} parameters is past the limit of "
                f"{_LARGEST_COVARIANCE:,}. Use fit.se, or fit.normal_draws."
            )
        influence = self._estimate.natural_influence()[:, list(labels.values())]
        return pd.DataFrame(influence.T @ influence, list(labels), list(labels))

    @property
    def frechet(self) -> xr.DataArray:
        """The block maxima on the unit Fréchet scale of the fitted margins."""
        z = np.exp(self._estimate.log_frechet())
        return self.blocks["maxima"].copy(data=z).drop_attrs(deep=False).rename("frechet")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors and Wald intervals; for a positive parameter, of its log.

        The intervals are those of `normal_draws`. After the jackknife they may be wider than `se`
        implies, in a record without a great storm.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, with a row for each parameter.
        """
        return display.summary_table(self._estimate, level)

    def with_correction(self, correction: str = "mancl-derouen") -> Fit:
        """This fit with errors and normal draws widened for a short record.

        Parameters
        ----------
        correction : {"jackknife", "mancl-derouen", "kauermann-carroll", "none"}
            The jackknife refits both steps without each block in turn, and also removes the bias
            of the dependence parameters. Its intervals and `normal_draws` follow Student's law, as
            its errors are themselves uncertain. The second is its linear approximation, which needs
            no refits and moves no estimate; the third goes about half as far.

        Returns
        -------
        Fit
            With these errors in place of any earlier correction's.
        """
        return Fit(self._estimate.corrected(correction))

    @property
    def tail(self) -> str:
        """The upper tail that every question follows: "gev", or "open" after `with_tail`."""
        return tails.tail_of(self._estimate)

    def with_tail(self, tail: str = "open") -> Fit:
        """This fit with a tail that has no end, so that no value is impossible.

        With ξ < 0, as for heat, a GEV ends a little above the record, and later years pass that
        end. The estimates and the draws stay as they are, and serve both tails.

        Parameters
        ----------
        tail : {"open", "gev"}
            Where ξ < 0, "open" continues the GEV above a common level by the Gumbel tail with the
            same value and density. It raises long periods' levels, also where the tail does end.

        Returns
        -------
        Fit
            Every question follows it, as do `fit_dependence` and `save`.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> msp.fit_margins(msp.demo_blocks()).with_tail("open").tail
        'open'
        """
        return Fit(tails.with_tail(self._estimate, tail))

    def normal_draws(self, n: int = 4000, random_seed: Seed = None) -> Draws:
        """Draws from the estimator's normal limit, with dependence on its unconstrained scale.

        After the jackknife they follow Student's law, and the regional ξ has at least the error
        that the model expects, since a record without a great storm understates it.

        Parameters
        ----------
        n : int
            How many.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            With one chain of `posterior`. Every function with `draws=` takes it.
        """
        return resampling.normal_draws(self._estimate, n, random_seed)

    def bootstrap(
        self,
        n: int = 1000,
        random_seed: Seed = None,
        *,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Draws:
        """Resample whole blocks and refit every step, with the thresholds as they are.

        Parameters
        ----------
        n : int
            Replicates. Failed ones are left out, warned of, and counted in
            `draws.posterior.attrs["failed"]`.
        random_seed : int or numpy.random.Generator, optional
            It alone sets the result, whatever the number of workers.
        n_jobs : int, optional
            joblib workers. None follows an enclosing `joblib.parallel_config`.
        progressbar : bool
            Whether to show one, on a terminal or in a notebook.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            With the replicates as one chain of `posterior`.
        """
        return resampling.bootstrap(self._estimate, n, random_seed, n_jobs, progressbar)

    def sample(
        self,
        priors: Mapping[str, Any] | None = None,
        adjust: str = "auto",
        random_seed: Seed = None,
        *,
        method: str = "nuts",
        level_priors: LevelPriors | None = None,
        **kwargs: Any,
    ) -> Draws:
        """Draw from the posterior: priors around the estimator's normal law.

        A two-step fit samples the margins first. Their uncertainty reaches the dependence
        parameters, but the pairwise terms never reach the margins. The manual's page "The
        posterior" has the equations.

        Parameters
        ----------
        priors : dict, optional
            By name in `params`: `Pooled`, `Spatial`, an object with `create_variable(name)`, or
            a function of the name that builds PyMC variables. The other parameters stay flat;
            dependence parameters on their unconstrained scale. `zero_chance` is never pooled.
        adjust : {"auto", "curvature", "vertical", "magnitude", "none"}
            What stands for the composite likelihood. "curvature" is the normal law, and "none"
            the likelihood itself. That is exact for one site's maxima, and otherwise warns, as its
            intervals are too narrow. "auto" chooses between those two.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        method : {"nuts", "laplace"}
            "laplace" runs no chain, and is far quicker. For the margins it takes `Pooled`,
            `Spatial` and plain normal priors.
        level_priors : dict, optional
            By return period, what is known of that level, as in `{500: pm.Normal.dist(480, 80)}`.
            A dict by site may stand for the distribution. Covariates are at their means.
        **kwargs
            For `pm.sample` in both steps, such as `draws`, `tune`, `chains`, `target_accept` and
            `nuts_sampler` ("nutpie" or "numpyro"). "laplace" takes `draws`, `chains` and
            `progressbar`.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            With `posterior`, `sample_stats`, `log_likelihood` by block, `log_prior`,
            `observed_data`, and in `auxiliary` whatever one would not report.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
        >>> draws = fit.sample({"mu_soi": msp.Pooled()}, random_seed=1, method="laplace")
        >>> draws.posterior["mu_soi"].dims
        ('chain', 'draw', 'site')
        """
        with cached_back_end(), pytensor.config.change_flags(floatX="float64"):
            return sampling.sample(
                self._estimate, priors, adjust, random_seed, method, level_priors, kwargs
            )

    def sample_prior(
        self, priors: Mapping[str, Any], n: int = 1000, random_seed: Seed = None
    ) -> Draws:
        """Draw from the priors alone. `simulate` then gives the prior predictive.

        Parameters
        ----------
        priors : dict
            As for `sample`. Every parameter needs one.
        n : int
            How many draws.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        InferenceData (PyMC 5) or DataTree (PyMC 6)
            With a `prior` group. Every function with `draws=` takes it.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> fit = msp.fit_margins(msp.demo_blocks())
        >>> draws = fit.sample_prior(dict.fromkeys(fit.params, msp.Pooled()), 20, random_seed=1)
        >>> draws.prior["xi_Intercept"].shape
        (1, 20, 16)
        """
        return sampling.sample_prior(self._estimate, priors, n, random_seed)

    def posterior_model(
        self,
        priors: Mapping[str, Any] | None = None,
        adjust: str = "auto",
        *,
        step: int = 1,
        level_priors: LevelPriors | None = None,
    ) -> pm.Model:
        """The model that `sample` draws from, for graphs and `pm.stats.compute_log_prior`.

        Parameters
        ----------
        priors, adjust, level_priors
            As for `sample`.
        step : {1, 2}
            Which of a two-step fit's two models. Step 2's is averaged over margins with flat
            priors, where `sample` moves it with each marginal draw.

        Returns
        -------
        pymc.Model
            The priors and one Potential, `loglik`. Its variables are those of the draws.
        """
        return sampling.step_model(self._estimate, priors, adjust, step, level_priors)

    def adjusted_loglik(
        self, params: Mapping[str, Any], adjust: str = "auto", *, pooled: Iterable[str] = ()
    ) -> Tensor:
        """The calibrated log-likelihood as a PyTensor scalar, for a Potential of your own model.

        Parameters
        ----------
        params : dict
            A tensor on the natural scale for each parameter of `model`. A two-step fit takes
            the dependence parameters, and widens for the margins' error; for the margins use
            `fit.margins.adjusted_loglik`.
        adjust : str
            As for `sample`.
        pooled : list of str
            The site terms that your prior draws together. They lose the bias that all sites share.

        Returns
        -------
        TensorVariable
            The Potential of `posterior_model`.

        Examples
        --------
        >>> import pymc as pm, pymc_msp as msp
        >>> fit = msp.fit_margins(msp.demo_blocks(), mu="1", sigma="1", xi="1")
        >>> with pm.Model():
        ...     params = {name: pm.Normal(name, float(v), 1) for name, v in fit.params.items()}
        ...     _ = pm.Potential("loglik", fit.adjusted_loglik(params))
        """
        return sampling.adjusted_expression(self._estimate, params, adjust, pooled)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one NetCDF file, data included, that `load` opens. The write is atomic.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced.
        """
        storage.save(self._estimate, path)

    def __repr__(self) -> str:
        return display.as_text(self._estimate)

    def _repr_html_(self) -> str:
        return display.as_html(self._estimate)


def state_of(fit: Fit) -> Estimate:
    """The estimator behind a fit, converged or not. The layers above reach it only this way."""
    return fit._estimate
