"""Open any kind of saved fit."""

from os import PathLike
from pathlib import Path
from typing import Any

from .climate import duration_fit
from .events import storage as event_storage
from .events.fit import EventFit
from .fits import storage
from .fits.fit import Fit
from .grids import storage as grid_storage
from .grids.fit import GridFit


def load(path: str | PathLike[str]) -> Any:
    """Open a file that a fit's `save` wrote. The fit can do all that the original could.

    Parameters
    ----------
    path : str or path
        The file. Nothing in it is ever run or imported.

    Returns
    -------
    Fit, EventFit, DurationFit or GridFit
        Whichever was saved.

    Examples
    --------
    >>> import pathlib, tempfile, pymc_msp as msp
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "fit.nc"
    >>> msp.fit_margins(msp.demo_blocks()).save(path)
    >>> msp.load(path).converged
    True
    """
    path = Path(path).expanduser()
    with storage.opened(path) as tree:
        if tree.attrs.get("format") == event_storage.FORMAT:
            return EventFit(event_storage.state_in(tree, path))
        if tree.attrs.get("format") == duration_fit.FORMAT:
            return duration_fit.durations_in(tree, path)
        if tree.attrs.get("format") == grid_storage.FORMAT:
            return GridFit.load(path)
        return Fit(storage.estimate_in(tree, path))
