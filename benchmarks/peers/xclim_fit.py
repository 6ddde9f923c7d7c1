"""xclim's maximum likelihood on the maxima in a file, with no trend and no intervals."""

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from xclim.compute import stats

values = np.load(sys.argv[1])
years = {"time": pd.date_range("1961", periods=len(values), freq="YS")}
maxima = xr.DataArray(values, years, ("time", "cell"), attrs={"units": "mm"})
stats.fit(maxima[:, :2], "genextreme", "ML")
start = time.process_time()
params = stats.fit(maxima, "genextreme", "ML")
stats.parametric_quantile(params, 0.99)
seconds = time.process_time() - start
np.save(sys.argv[2], params.sel(dparams=["c", "loc", "scale"]).transpose("dparams", ...).values)
print(seconds / values.shape[1])
