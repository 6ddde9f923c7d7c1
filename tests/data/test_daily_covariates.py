import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

DAYS = pd.date_range("2002-01-01", "2005-12-31", name="date")
INDEX = pd.Series(np.arange(len(DAYS), dtype=float), DAYS)


@pytest.fixture
def cut(record):
    def blocks(index, **options):
        records = record("2002-12-01", "2004-02-29", ["a", "b"])
        return msp.make_blocks(records, "DJF", daily_covariates={"nao": index}, **options)["nao"]

    return blocks


def test_each_day_keeps_its_own_value(cut):
    found = cut(INDEX.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(found.sel(block=2003), INDEX["2003-12":"2004-02"])
    np.testing.assert_array_equal(found.sel(block=2002), [*INDEX["2002-12":"2003-02"], np.nan])


def test_months_sites_and_windows(cut):
    monthly = INDEX.resample("MS").mean()
    expected = np.repeat(monthly["2003-12":"2004-02"], [31, 31, 29])
    np.testing.assert_array_equal(cut(monthly).sel(block=2003), expected)
    by_site = cut(pd.DataFrame({"b": INDEX / 2, "a": INDEX}))
    np.testing.assert_array_equal(by_site.sel(site="b"), cut(INDEX) / 2)
    np.testing.assert_array_equal(cut(INDEX, duration=3)[1], cut(INDEX)[1, 1:-1])


def test_refusals(cut):
    with pytest.raises(msp.InputError, match="missing for 1 observed days, such as 2003-01-05"):
        cut(INDEX.drop("2003-01-05"))
    with pytest.raises(msp.InputError, match="lacks sites b"):
        cut(INDEX.to_frame("a"))
    with pytest.raises(msp.InputError, match="indexed by date"):
        cut([1, 2])
    with pytest.raises(msp.InputError, match="noleap calendar"):
        cut(INDEX.rename_axis("time").to_xarray().convert_calendar("noleap"))
    with pytest.raises(msp.InputError, match="taken"):
        cut(INDEX, covariates={"nao": INDEX})
