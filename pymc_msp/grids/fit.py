"""The fit of a grid, and the questions that it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any, Literal

import xarray as xr

from ..data.zeros import ZERO_CHANCE
from ..errors import InputError, listing
from ..likelihoods.marginal import OPEN_FROM
from ..prediction.margins import Scenario
from ..risk.labels import Numbers, as_periods
from . import storage
from .asking import ENDS, Cells, with_ends
from .attribution import as_cell_levels, attribute
from .cells import over_cells
from .estimates import Status, count_reasons, warn_of_failures
from .questions import Coefficient, ReturnLevel, ReturnPeriod
from .significance import discoveries

_NAMES = "estimate", *ENDS


@dataclass(frozen=True, repr=False, eq=False)
class GridFit:
    """A GEV at every cell of a grid, from `fit_grid`.

    Each question gives a CF Dataset on the same grid, to save with `to_netcdf`. It is lazy if the
    fit is. Its `status` says why a cell is NaN. Intervals are those of the profile likelihood.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> rain, gmst = msp.demo_grid()
    >>> fit = msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst")
    >>> list(fit.params)[:4]
    ['mu_Intercept', 'log_sigma_Intercept', 'scaling_gmst', 'xi_Intercept']
    """

    _cells: Cells
    _formulas: dict[str, Any]

    @property
    def maxima(self) -> xr.DataArray:
        """Each block's maximum, or minimum, in the data's units."""
        cells = self._cells
        return cells.data["maxima"].assign_coords(cells.blocks.coords)

    @property
    def covariates(self) -> list[str]:
        """The names that the formulas use."""
        return self._cells.model.variables

    @property
    def status(self) -> xr.DataArray:
        """0 where a cell was fitted, or else a reason, named in the attribute `flag_meanings`."""
        return self._cells.data["status"]

    @property
    def params(self) -> xr.Dataset:
        """Each coefficient, named as by `fit_margins`. For minima they describe negated values."""
        cells, model = self._cells, self._cells.model
        beta = over_cells(model.basis.named, [cells.data["theta"].variable], len(model.names))
        found = {name: beta[k] for k, name in enumerate(model.names)}
        for name, variable in found.items():
            variable.attrs = {"long_name": _title(name), "units": self._units_of(name)}
        if cells.reading.floored:
            share = over_cells(cells.reading.zero_chance, [cells.data["maxima"].variable], 1)[0]
            found[ZERO_CHANCE] = share.where(self.status.variable == Status.fitted)
            found[ZERO_CHANCE].attrs = {"long_name": "chance that a block is zero", "units": "1"}
        if "shape_error" in cells.data:
            found["shape_error"] = cells.data["shape_error"].variable
        return cells.result(found)

    def _units_of(self, coefficient: str) -> str:
        return self._cells.units if coefficient.startswith("mu_") else "1"

    def return_level(
        self, period: Numbers, at: Scenario | None = None, *, coverage: float | None = 0.95
    ) -> xr.Dataset:
        """The level that each cell's maximum passes with probability 1 / `period`.

        Parameters
        ----------
        period : float or list of float
            In blocks, which are years. A list becomes the dim `period`.
        at : dict, optional
            A value for each covariate, as in ``{"gmst": 1.2}``. A list becomes a dim.
        coverage : float or None
            Of the intervals. None gives the estimates alone, and takes almost no time.

        Returns
        -------
        Dataset
            `estimate`, `lower` and `upper`, in the data's units, and `status`.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> msp.fit_grid(msp.demo_grid()[0]).return_level([10, 100])["upper"].dims
        ('period', 'lat', 'lon')
        """
        cells = self._cells
        periods = cells.on_grid(as_periods(period), "period")
        title = f"return level of {cells.data.attrs['variable']}".removesuffix(" of ")
        found = self._asked(ReturnLevel, periods, at, title, cells.units, coverage)
        if "period" in found.coords:
            found["period"].attrs = {"long_name": "return period", "units": "years"}
        return found

    def return_period(
        self, level: Numbers, at: Scenario | None = None, *, coverage: float | None = 0.95
    ) -> xr.Dataset:
        """How rare a level is at each cell: one over the chance that a block passes it.

        Parameters
        ----------
        level : float, list of float, or DataArray
            In the data's units. A DataArray on the grid gives each cell its own.
        at, coverage
            As for `return_level`.

        Returns
        -------
        Dataset
            `estimate`, `lower` and `upper`, in years, and `status`. A period is infinite where the
            fitted tail ends before the level.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> fit = msp.fit_grid(msp.demo_grid()[0])
        >>> fit.return_period(fit.maxima.sel(block=2020))["estimate"].attrs["units"]
        'years'
        """
        levels = as_cell_levels(self._cells, level)
        return self._asked(ReturnPeriod, levels, at, "return period", "years", coverage)

    def _asked(
        self,
        kind: type[ReturnLevel],
        given: xr.DataArray,
        at: Scenario | None,
        title: str,
        units: str,
        coverage: float | None,
    ) -> xr.Dataset:
        cells = self._cells
        question = partial(kind, cells.laws)
        (ends,), coords = cells.ask(question, [cells.scenario(at, "at")], given, coverage)
        variables = with_ends(ends, _NAMES, title, units, coverage)
        return cells.result(variables, coords, coverage=coverage)

    def attribution(
        self,
        event: Numbers | Mapping[str, Any],
        factual: Scenario,
        counterfactual: Scenario,
        *,
        coverage: float | None = 0.95,
    ) -> xr.Dataset:
        """How much likelier, and how much more intense, an event is at each cell in one climate.

        Parameters
        ----------
        event : float, list, DataArray or dict
            Levels, as for `return_period`; ``{"period": 50}`` for each cell's own return level in
            the factual climate; or ``{"block": 2003}`` for what each cell saw in that block.
        factual, counterfactual : dict
            The covariates in each climate. A list becomes a dim, as `gmst` or
            `counterfactual_gmst`.
        coverage : float or None
            As for `return_level`.

        Returns
        -------
        Dataset
            The variables of `pymc_msp.attribution`, each with its interval, as in
            `probability_ratio_lower` and `probability_ratio_upper`; and `status`. An infinite ratio
            has a finite lower end wherever the record allows the event in both climates.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> rain, gmst = msp.demo_grid()
        >>> fit = msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst")
        >>> found = fit.attribution({"period": 50}, {"gmst": 1.2}, {"gmst": 0})
        >>> float(found["probability_ratio"].median()) > 1
        True
        """
        return attribute(self._cells, event, factual, counterfactual, coverage)

    def coefficient(self, name: str, *, coverage: float | None = 0.95) -> xr.Dataset:
        """One coefficient with its interval.

        Parameters
        ----------
        name : str
            As in `params`.
        coverage : float or None
            As for `return_level`.

        Returns
        -------
        Dataset
            `estimate`, `lower`, `upper` and `status`. Of many intervals, some miss zero by chance:
            to mark cells on a map, use `significance`.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> list(msp.fit_grid(msp.demo_grid()[0]).coefficient("xi_Intercept"))
        ['estimate', 'lower', 'upper', 'status']
        """
        cells, model = self._cells, self._cells.model
        if name not in model.names:
            raise InputError(
                f"There is no coefficient {name!r}; choose from {listing(model.names)}."
            )
        question = Coefficient(model.basis, model.names.index(name))
        (ends,), _ = cells.ask(question, [], xr.DataArray(0.0), coverage)
        variables = with_ends(ends, _NAMES, _title(name), self._units_of(name), coverage)
        return cells.result(variables, coverage=coverage)

    def significance(self, term: str, *, rate: float = 0.05) -> xr.Dataset:
        """Where a covariate matters, with the false discovery rate held over the whole grid.

        Parameters
        ----------
        term : str
            A covariate, such as "gmst", to test every coefficient that it has; or one coefficient.
        rate : float
            The expected share of the marked cells at which the term has in truth no effect.

        Returns
        -------
        Dataset
            `p_value`, of each cell's likelihood ratio; `q_value`, the least `rate` that marks the
            cell (Benjamini and Hochberg 1995); `significant`; and `status`.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> rain, gmst = msp.demo_grid()
        >>> fit = msp.fit_grid(rain, covariates={"gmst": gmst}, scaling="gmst")
        >>> found = fit.significance("gmst")
        >>> bool(found["significant"].sum() <= (found["p_value"] < 0.05).sum())
        True
        """
        return discoveries(self._cells, term, rate)

    def with_tail(self, tail: Literal["open", "gev"] = "open") -> "GridFit":
        """The same fit, with a tail that has no end, as `Fit.with_tail` gives.

        Parameters
        ----------
        tail : {"open", "gev"}
            "gev" is the law as it was fitted.

        Returns
        -------
        GridFit
            Every question follows its tail.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> fit = msp.fit_grid(msp.demo_grid()[0], xi=-0.1).with_tail("open")
        >>> bool((fit.return_period(500)["estimate"] < float("inf")).any())
        True
        """
        if tail not in ("open", "gev"):
            raise InputError(f"tail must be 'open' or 'gev'; got {tail!r}.")
        open_from = OPEN_FROM if tail == "open" else None
        return replace(self, _cells=replace(self._cells, open_from=open_from))

    def isel(self, indexers: Mapping[str, Any]) -> "GridFit":
        """The fit of some cells. They keep any shape that they borrowed from the others.

        Parameters
        ----------
        indexers : dict
            Positions along the grid's dims, as for xarray's `isel`.

        Returns
        -------
        GridFit
            Its questions are answered at those cells alone.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> msp.fit_grid(msp.demo_grid()[0]).isel({"lat": 3, "lon": slice(5)}).status.shape
        (5,)
        """
        if others := [dim for dim in indexers if dim not in self._cells.dims]:
            raise InputError(f"The grid has {listing(self._cells.dims)}, not {listing(others)}.")
        return replace(self, _cells=replace(self._cells, data=self._cells.data.isel(indexers)))

    def compute(self, **options: Any) -> "GridFit":
        """Run a lazy fit and keep it in memory, so that no later question reads the days again.

        Parameters
        ----------
        **options
            For `dask.compute`.

        Returns
        -------
        GridFit
            It takes 8 bytes for each block and cell. Its answers are no longer lazy.

        Examples
        --------
        >>> import pymc_msp as msp
        >>> msp.fit_grid(msp.demo_grid()[0]).compute().status.chunks is None
        True
        """
        if not self.status.chunks:
            return self
        data = self._cells.data.compute(**options)
        warn_of_failures(data["status"])
        return replace(self, _cells=replace(self._cells, data=data))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit and its maxima as CF NetCDF. A lazy fit is computed as it is written.

        Parameters
        ----------
        path : path
            A failure leaves any earlier file there whole.

        Examples
        --------
        >>> import pathlib, tempfile, pymc_msp as msp
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "fit.nc"
        >>> msp.fit_grid(msp.demo_grid()[0]).save(path)
        >>> msp.GridFit.load(path).status.dims
        ('lat', 'lon')
        """
        storage.save(self._cells, self._formulas, path)

    @classmethod
    def load(cls, path: str | PathLike[str], chunks: Any = None) -> "GridFit":
        """Open a file written by `save`, which has the example.

        Parameters
        ----------
        path : path
            The saved fit.
        chunks : optional
            As for `xarray.open_dataset`. With chunks the fit is lazy.

        Returns
        -------
        GridFit
            It can do all that the original could.
        """
        return cls(*storage.load(path, chunks))

    def __repr__(self) -> str:
        cells, status = self._cells, self.status
        shape = " × ".join(f"{size} {dim}" for dim, size in status.sizes.items()) or "one cell"
        first, last = cells.blocks["block"].values[[0, -1]]
        lines = [
            f"GridFit of {cells.data.attrs['variable'] or 'a variable'} on {shape}",
            f"{cells.blocks.sizes['block']} blocks, {first} to {last}",
            cells.data.attrs["model"] + ("" if cells.open_from is None else "; open tail"),
        ]
        if status.chunks:
            return "\n".join([*lines, "Lazy: nothing has been computed"])
        counts = count_reasons(status)
        return "\n".join([*lines, listing(f"{n:,} {s.name}" for s, n in counts.items())])


def _title(name: str) -> str:
    return f"coefficient {name}" + ("" if name.endswith("_Intercept") else ", for each unit")
