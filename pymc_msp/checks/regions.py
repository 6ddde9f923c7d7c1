"""Whether sites share one growth curve, as the index flood assumes (Hosking and Wallis 1997)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from ..arrays import Flags, Floats, Seed
from ..data.tails import sign_of
from ..data.zeros import with_zeros
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..guards import check_size, whole
from ..io.tables.names import find_roles, key
from ..models.inputs import checked_blocks
from .l_moments import DISTRIBUTIONS, fit_kappa, kappa_quantile, kurtosis_of

_RATIOS = "l_cv", "l_skewness", "l_kurtosis"
_COLUMNS = {
    "blocks": ("n", "blocks"),
    "l_cv": ("t", "t2", "lcv"),
    "l_skewness": ("t3", "lskewness", "lskew"),
    "l_kurtosis": ("t4", "lkurtosis", "lkurt"),
}
_FEWEST_BLOCKS, _FEWEST_FOR_DISCORDANCY = 5, 5
_CELLS_AT_ONCE = 2_000_000
# Hosking and Wallis's limits for H, and for a distribution's Z.
_POSSIBLY, _DEFINITELY, _ADEQUATE = 1, 2, 1.64


def _sample_ratios(values: Floats) -> Floats:
    """(..., 4): the mean, L-CV, L-skewness and L-kurtosis along the last axis."""
    mean, spread, *shape = stats.lmoment(values, axis=-1)
    return np.stack([mean, spread / mean, *shape], -1)


def _by_site(values: Floats, seen: Flags) -> Floats:
    """`_sample_ratios` of (..., site, block), from the cells that are `seen`."""
    out, counts = np.empty((*values.shape[:-1], 4)), seen.sum(1)
    for count in np.unique(counts):
        rows = counts == count
        cells = values[..., rows, :][..., seen[rows]]
        out[..., rows, :] = _sample_ratios(cells.reshape(*values.shape[:-2], -1, count))
    return out


def _from_blocks(blocks: xr.Dataset) -> tuple[pd.DataFrame, Floats]:
    """Each site's L-moments, and its values (site, block)."""
    blocks = checked_blocks(with_zeros(blocks) if isinstance(blocks, xr.Dataset) else blocks)
    values, names = sign_of(blocks) * blocks["maxima"].values.T, blocks.get_index("site")
    seen = np.isfinite(values)
    usable = (seen.sum(1) >= _FEWEST_BLOCKS) & (
        np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)
    )
    if not usable.all():
        warn(
            f"Left out {listing(names[~usable])}: L-moments need {_FEWEST_BLOCKS} blocks or more, "
            "whose values are not all equal."
        )
    values, seen, names = values[usable], seen[usable], names[usable]
    if (signed := (values < 0).any(1)).any():
        raise InputError(
            f"{listing(names[signed])} have values below zero. This check compares the sites' "
            "spreads as shares of their means, so it is for amounts such as flow and rain."
        )
    table = pd.DataFrame(_by_site(values, seen), names, ["mean", *_RATIOS])
    return table.assign(blocks=seen.sum(1)), values


def _from_table(given: pd.DataFrame) -> pd.DataFrame:
    names = {key(str(name)): name for name in given.columns}
    found = {own: [names[k] for k in keys if k in names] for own, keys in _COLUMNS.items()}
    if not all(found.values()):
        raise InputError(
            "A table of L-moments needs the columns n, t, t_3 and t_4; got "
            f"{listing(given.columns)}. For a table of maxima, pass blocks_from_maxima(table)."
        )
    roles = find_roles([str(name) for name in given.columns])
    column = roles.get("site", roles.get("name"))
    sites = (given.index if column is None else given.iloc[:, column]).astype(str)
    table = given[[own[0] for own in found.values()]].apply(pd.to_numeric, errors="coerce")
    table = table.set_axis(list(found), axis=1).set_axis(pd.Index(sites.to_numpy(), name="site"))
    sound = (table[list(_RATIOS)].abs() < 1).all(axis=1) & (table["l_cv"] > 0)
    sound &= table["blocks"].between(_FEWEST_BLOCKS, 100_000) & (table["blocks"] % 1 == 0)
    if not sound.all():
        raise InputError(
            f"The L-moments of {listing(table.index[~sound])} cannot be right. n is a whole number "
            f"of {_FEWEST_BLOCKS} or more, t lies between 0 and 1, and t_3 and t_4 within ±1."
        )
    return table.astype({"blocks": int})


def _discordancy(ratios: Floats) -> tuple[Floats, float]:
    """Each site's D, and the value that some site of a region passes one time in ten."""
    sites, apart = len(ratios), ratios - ratios.mean(0)
    if sites < _FEWEST_FOR_DISCORDANCY or np.linalg.matrix_rank(apart) < 3:
        return np.full(sites, np.nan), np.nan
    point = stats.f.isf(0.1 / sites, 3, sites - 4)
    limit = min((sites - 1) * point / (sites - 4 + 3 * point), 3.0)
    return sites / 3 * (apart * np.linalg.pinv(apart).T).sum(1), float(limit)


def _dispersions(ratios: Floats, weights: Floats) -> Floats:
    """V₁, V₂ and V₃ of (..., site, 3), and the regional L-kurtosis."""
    regional = weights @ ratios
    cv, skewness, kurtosis = np.moveaxis(ratios - regional[..., None, :], -1, 0)
    spreads = np.hypot(cv, skewness) @ weights, np.hypot(skewness, kurtosis) @ weights
    return np.stack([np.sqrt(cv**2 @ weights), *spreads, regional[..., 2]], -1)


def _simulated(
    kappa: Floats, seen: Flags, scores: Floats | None, n: int, rng: np.random.Generator
) -> Floats:
    """`_dispersions` of homogeneous regions, whose sites are correlated as their `scores` are."""
    found, step = [], max(_CELLS_AT_ONCE // max(seen.size, seen.shape[1] ** 2), 1)
    for start in range(0, n, step):
        rows = len(seen) if scores is None else scores.shape[1]
        normal = rng.standard_normal((min(step, n - start), rows, seen.shape[1]))
        chances = special.log_ndtr(normal if scores is None else scores @ normal)
        values = kappa[0] + kappa[1] * kappa_quantile(chances, *kappa[2:])
        found.append(_dispersions(_by_site(values, seen)[..., 1:], seen.sum(1) / seen.sum()))
    return np.concatenate(found)


def _unit_scores(values: Floats) -> Floats:
    """(site, any), of unit length: their inner products are the normal scores' correlations."""
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    scores = np.nan_to_num(special.ndtri(ranks / (np.isfinite(values).sum(1, keepdims=True) + 1)))
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    return np.linalg.qr(scores.T).R.T


def _verdict(result: xr.Dataset) -> str:
    h, plain = float(result["H_dependent"][0]), float(result["H"][0])
    figure = f"H = {plain:.1f}"
    if np.isfinite(h):
        figure += f", or {h:.1f} allowing for the storms that sites share"
    h = h if np.isfinite(h) else plain
    if h < _POSSIBLY:
        text = f"The sites can share one growth curve ({figure})."
    elif h < _DEFINITELY:
        text = f"The sites possibly differ in their growth curves ({figure})."
    else:
        text = (
            f"The sites differ in their growth curves ({figure}). Split the region, or give each "
            "site its own σ under a Pooled or Spatial prior."
        )
    if result["discordant"].any():
        odd = listing(result["site"].values[result["discordant"].values])
        text += f" Check the records of {odd}, whose L-moments are unlike the others'."
    adequate = [
        DISTRIBUTIONS[d][0] for d, z in result["Z"].to_series().items() if abs(z) <= _ADEQUATE
    ]
    return f"{text} Distributions that fit the region: {listing(adequate) or 'none of the five'}."


def homogeneity(
    blocks: xr.Dataset | Fit | pd.DataFrame, *, n: int = 500, random_seed: Seed = None
) -> xr.Dataset:
    """Hosking and Wallis's discordancy D, heterogeneity H and goodness of fit Z.

    H compares the scatter of the sites' L-moment ratios with that in simulated regions of one kappa
    distribution. Below 1 the region is homogeneous, and from 2 it is not. Their H takes the sites
    as independent, which hides differences between gauges that share floods. `H_dependent` does
    not. Covariates and old floods are not used.

    Parameters
    ----------
    blocks : Dataset, Fit or DataFrame
        Blocks of positive values, or a fit to them. Or a table with each site's record length `n`,
        L-CV `t`, L-skewness `t_3` and L-kurtosis `t_4`.
    n : int
        Simulated regions.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same result.

    Returns
    -------
    Dataset
        Along `site`: `blocks`, `l_cv`, `l_skewness`, `l_kurtosis`, `discordancy` (NaN for fewer
        than five sites) and `discordant`; and for blocks, `mean`. Along `measure`: `H`, with the
        dispersion `V` that it rests on, and `H_dependent` (NaN for a table). The first measure, of
        the L-CV, is the one to report. Along `distribution`: `Z`, which is within ±1.64 for one
        that fits. `rejected` is whether H, allowing for dependence, is 2 or more. The attributes
        hold the `verdict` in words, the `regional` ratios and the `kappa` distribution's ξ, α, k
        and h. `plots.l_moments` draws the result.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> region = msp.checks.homogeneity(msp.demo_blocks(), n=100, random_seed=1)
    >>> region["H"].dims, region["discordancy"].mean().round(6).item()
    (('measure',), 1.0)
    """
    n, rng, values = whole("n", n, 20), np.random.default_rng(random_seed), None
    if isinstance(blocks, pd.DataFrame):
        table = _from_table(blocks)
    else:
        table, values = _from_blocks(blocks.blocks if isinstance(blocks, Fit) else blocks)
    if len(table) < 2:
        raise InputError(f"A region needs two sites or more; got {len(table)}.")
    ratios, counts = table[list(_RATIOS)].to_numpy(), table["blocks"].to_numpy()
    check_size(n / 10, len(counts), counts.max(), advice="Lower n, or split the region.")
    weights = counts / counts.sum()
    regional, observed = weights @ ratios, _dispersions(ratios, weights)
    kappa = fit_kappa(*regional)

    def steps(seen: Flags, scores: Floats | None) -> tuple[Floats, Floats]:
        drawn = _simulated(kappa, seen, scores, n, rng)
        return (observed - drawn.mean(0)) / drawn.std(0, ddof=1), drawn.std(0, ddof=1)

    h, spread = steps(np.arange(counts.max()) < counts[:, None], None)
    shared = np.nan * h if values is None else steps(np.isfinite(values), _unit_scores(values))[0]
    # The last step is the sample L-kurtosis's bias, in standard deviations.
    fitted = np.array([kurtosis_of(name, regional[1]) for name in DISTRIBUTIONS])
    discordancy, limit = _discordancy(ratios)
    result = (
        table.rename_axis("site")
        .to_xarray()
        .assign(
            discordancy=("site", discordancy),
            discordant=("site", discordancy > limit),
            V=("measure", observed[:3]),
            H=("measure", h[:3]),
            H_dependent=("measure", shared[:3]),
            Z=("distribution", (fitted - regional[2]) / spread[3] - h[3]),
            rejected=(h if values is None else shared)[0] >= _DEFINITELY,
        )
    )
    result = result.assign_coords(measure=["H1", "H2", "H3"], distribution=list(DISTRIBUTIONS))
    return result.assign_attrs(
        verdict=_verdict(result),
        regional=regional.tolist(),
        kappa=kappa.tolist(),
        discordancy_limit=limit,
        replicates=n,
    )
