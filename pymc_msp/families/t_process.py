"""The t process: days that are not max-stable, though their maxima become so (section 5)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..arrays import Seed
from ..errors import InputError
from ..fields.spectral import ExtremalTField
from ..guards import check_size, whole
from .extremal_t import ExtremalT
from .schlather import Schlather


def simulate_t_process(
    family: ExtremalT | Schlather,
    coords: ArrayLike,
    n: int,
    days: int = 122,
    random_seed: Seed = None,
) -> np.ndarray:
    """Daily fields of a t process, scaled so that their block maxima tend to `family`.

    A day is X = G / √(χ²/ν), with G Gaussian. It is returned as (max(X, 0) / a)^ν, where a is the
    level that X exceeds once in `days`. As `days` grows, the block maxima become unit Fréchet
    and extremal-t (Opitz 2013), the more slowly the larger ν. A fit to these records is thus
    misspecified in the way that a fit to real ones is.

    Parameters
    ----------
    family : ExtremalT or Schlather
        The limit, with a number for each parameter. Schlather has ν = 1.
    coords : array (site, 2)
        As for `family.simulate`.
    n, days : int
        The number of blocks, and of days in each.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same days.

    Returns
    -------
    array (n, days, site)
        Half of the values are zero.

    Examples
    --------
    >>> family = ExtremalT("exponential", range=20, df=2)
    >>> simulate_t_process(family, [[0, 0], [10, 0]], 50, random_seed=1).max(axis=1).shape
    (50, 2)
    """
    if not isinstance(family, ExtremalT | Schlather):
        raise InputError(f"A t process tends to ExtremalT or Schlather; got {family!r}.")
    n, days = whole("n", n), whole("days", days, 3)
    check_size(n, days, len(np.atleast_1d(coords)), advice="Simulate in parts.")
    field, rng = family.field(coords), np.random.default_rng(random_seed)
    assert isinstance(field, ExtremalTField)
    df, factor = field.df, field.factor
    fields = rng.standard_normal((n, days, factor.shape[1])) @ factor.T
    fields *= np.sqrt(df / rng.chisquare(df, (n, days, 1))) / -stdtrit(df, 1 / days)
    return np.maximum(fields, 0, out=fields) ** df
