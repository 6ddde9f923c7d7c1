import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from validation import rivers

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def danube(shared):
    folder = shared / "data" / "danube"
    flow = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    return msp.make_blocks(flow, "JJA", years=(1960, 2010))


@pytest.mark.slow
def test_each_danube_gauge_is_predicted_from_the_others(danube):
    rows = [rivers.ungauged(danube, "index flood, Pooled", site) for site in danube["site"].values]
    table = pd.DataFrame([row for both in rows for row in both]).set_index("period")
    assert (table["positive"] == 1).all()
    assert np.sqrt(np.mean(table.loc[2, "error"] ** 2)) <= 0.40
    assert table.loc[2, "covered"].mean() >= 0.87


def test_a_flood_below_zero_is_told_and_the_way_out_works(danube):
    place, model = pd.DataFrame({"area_km2_approx": [100.0]}), ("log(area_km2_approx)", "1", "1")
    plain = msp.fit_margins(danube, *model, threshold=msp.Largest(1))
    with pytest.warns(msp.MspWarning, match="mu_link"):
        assert msp.return_level(plain, 2, points=place).item() <= 0
    logged = msp.fit_margins(danube, *model, threshold=msp.Largest(1), mu_link="log")
    assert msp.return_level(logged, 2, points=place).item() > 0


@pytest.mark.slow
def test_old_floods_cut_the_error_of_the_100_year_level():
    table = pd.DataFrame([row for k in range(60) for row in rivers.history(["normal"], False, k)])
    squares = (table["error"] ** 2).groupby(table["record"]).mean()
    assert squares["with history"] < squares["gauge alone"] / 2
