"""The lowest threshold from which the estimates stop changing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..data.thresholds import Quantile
from ..errors import InputError, warn
from ..guards import fraction
from ..models.design import Formulas
from .inputs import daily_blocks
from .thresholds import candidate_quantiles, scan_thresholds


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The result of `suggest_threshold`.

    Attributes
    ----------
    threshold : Quantile
        The rule to give to `fit_margins`.
    stable : bool
        False if no candidate passed; the highest is then the one given.
    method : str
        How it was chosen, in words.
    table : DataFrame
        The tests of each candidate.
    """

    threshold: Quantile
    stable: bool
    method: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.3g}".format)
        return f"Suggested threshold: {self.threshold!r}\n{self.method}\n\n{table}"


def _constancy(estimates: np.ndarray, influence: np.ndarray) -> float:
    """Hotelling's test that estimates with these influences (estimate, block) have one mean."""
    steps, moves = np.diff(estimates), np.diff(influence, axis=0)
    k, blocks = len(steps), int(moves.any(0).sum())
    if not 0 < k < blocks:
        return np.nan
    squared = steps @ np.linalg.pinv(moves @ moves.T, hermitian=True) @ steps
    return float(stats.f.sf(squared * (blocks - k) / (k * blocks), k, blocks - k))


def suggest_threshold(
    blocks: xr.Dataset,
    quantiles: Sequence[float] | None = None,
    *,
    mu: str = "(1 | site)",
    sigma: str = "(1 | site)",
    sigma_link: str = "log",
    scaling: str | None = None,
    alpha: float = 0.05,
    progressbar: bool = True,
) -> Suggestion:
    """The lowest quantile from which the shape ξ and the covariates' effects stop changing.

    One ξ is fitted to all sites at each candidate. A Wald test, with blocks as the replicates,
    asks whether it is the same at a candidate and at all higher ones. So does one for the mean over
    sites of each covariate's coefficient, and Bonferroni's rule joins them. Passing is no proof:
    with few data the tests miss a drift, so look at `stability` too.

    Parameters
    ----------
    blocks, quantiles, mu, sigma, sigma_link, scaling, progressbar
        As for `stability`.
    alpha : float
        The level of the tests at each candidate. A larger one gives a higher, safer threshold.

    Returns
    -------
    Suggestion
        With `threshold`, `stable`, `method` and `table`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> suggestion = msp.checks.suggest_threshold(blocks, mu="(1 + soi | site)")
    >>> msp.fit_margins(blocks, mu="(1 + soi | site)", threshold=suggestion.threshold).converged
    True
    """
    blocks, alpha = daily_blocks(blocks), fraction("alpha", alpha)
    formulas = Formulas(mu, sigma, "1", sigma_link, scaling)
    scan, influence = scan_thresholds(
        blocks, candidate_quantiles(blocks, quantiles, 2), formulas, progressbar
    )
    names = [n for n in scan["parameter"].values if n == "xi_Intercept" or "_Intercept" not in n]
    table = scan["network"].sel(parameter=names).to_pandas().rename_axis(columns=None)
    fitted = table.notna().all(axis=1).to_numpy()
    influence = influence[fitted][:, scan.get_index("parameter").get_indexer(names)]
    table.insert(0, "exceedances_per_site", scan["exceedances"].median("site").values)
    table = table[fitted].copy()
    p_values = [
        [_constancy(table[name].values[k:], influence[k:, j]) for j, name in enumerate(names)]
        for k in range(len(table))
    ]
    table["p_value"] = np.minimum(len(names) * np.min(p_values, axis=1), 1)
    if table["p_value"].isna().all():
        raise InputError("Too few blocks or fitted thresholds to compare. Give lower quantiles=.")
    passing = table.index[table["p_value"] > alpha]
    method = (
        "The lowest candidate quantile at which a shape ξ shared by all sites, and the mean over "
        "sites of each covariate's effect, do not differ from their values at all higher "
        f"candidates (Wald tests at the {100 * alpha:g}% level together, with blocks as the "
        "replicates)."
    )
    if not len(passing):
        warn(
            f"The estimates still change at the highest threshold tried, the {table.index[-1]:g} "
            "quantile, which is therefore the one suggested. Treat long return periods with care."
        )
        method += " None passed, so this is the highest candidate."
    chosen = passing[0] if len(passing) else table.index[-1]
    return Suggestion(Quantile(float(chosen)), bool(len(passing)), method, table)
