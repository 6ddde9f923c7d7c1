import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from validation.later import SHARED, WARMING
from validation.weather import weather

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def network(shapes=0.1, sizes=1.0, spreads=0.3, years=60, **options):
    """Eight independent sites with no coordinates."""
    sizes = sizes * np.ones(8)
    law = stats.genextreme(-np.asarray(shapes), 100 * sizes, 100 * sizes * spreads)
    values = law.rvs((years, 8), np.random.default_rng(1))
    return msp.blocks_from_maxima(xr.DataArray(values, dims=("block", "site")), **options)


def test_it_equals_the_steps_that_it_says_it_chose(tmp_path):
    blocks = weather("storms", 0, sites=4, blocks=25).blocks
    fit = msp.fit_network(blocks)
    margins = msp.fit_margins(blocks, xi="1", threshold="auto")
    families = [msp.BrownResnick(), msp.Inverted(msp.BrownResnick())]
    search = msp.search_dependence(margins, [*families, msp.MaxMixture(*families)])
    name = next(name for name in search.fits if fit.choices["family"].startswith(name))
    assert name == search.table.index[0] or "cannot tell apart" in fit.choices["family"]
    by_hand = search.fits[name].with_correction("jackknife").with_tail("open")
    assert fit.summary().equals(by_hand.summary()) and fit.tail == "open"
    assert {"threshold", "xi", "family", "correction", "tail"} <= set(fit.choices)
    assert fit.choices["xi"][1:] in repr(fit)
    fit.save(tmp_path / "fit.nc")
    again = msp.load(tmp_path / "fit.nc")
    assert again.choices == fit.choices and again.loglik == fit.loglik
    assert repr(again.threshold) == repr(fit.threshold)
    assert not {"tail", "correction"} & set(fit.with_tail("gev").with_correction().choices)
    assert "family" not in msp.fit_dependence(fit.margins, msp.Smith()).choices


@pytest.mark.parametrize(
    ("shapes", "own"), [(0.1, False), ([-0.05, 0.2] * 4, False), ([-0.3, 0.4] * 4, True)]
)
def test_one_shape_serves_unless_sites_differ_far_beyond_their_errors(shapes, own):
    fit = msp.fit_network(network(shapes))
    assert ("site" in fit.params["xi_Intercept"].dims) == own
    assert "give the stations' coordinates" in fit.choices["family"]


def test_rivers_of_very_different_sizes_get_the_index_flood():
    sizes = np.geomspace(1, 100, 8)
    fit = msp.fit_network(network(sizes=sizes))
    assert np.exp(fit.params["scaling_Intercept"].values) == pytest.approx(100 * sizes, rel=0.12)
    assert np.exp(fit.params["log_sigma_Intercept"].item()) == pytest.approx(0.3, rel=0.1)
    unlike = msp.fit_network(network(sizes=sizes, spreads=np.array([0.15, 0.4] * 4)))
    assert unlike.params["log_sigma_Intercept"].dims == ("site",)
    assert "mu_Intercept" in msp.fit_network(network(sizes=np.geomspace(1, 7, 8))).params
    rain = network(sizes=sizes).assign_attrs(variable="precipitation")
    assert "mu_Intercept" in msp.fit_network(rain).params


def test_what_is_stated_is_not_chosen():
    fit = msp.fit_network(
        network(sizes=np.geomspace(1, 100, 8)), xi=0.1, mu_link="identity", tail="gev"
    )
    assert list(fit.params)[:2] == ["mu_Intercept", "log_sigma_Intercept"] and fit.tail == "gev"
    assert not {"xi", "mu_link", "scaling", "tail"} & set(fit.choices)


def test_low_flows_keep_their_end():
    assert msp.fit_network(network(-0.3, spreads=0.2, tail="lower")).tail == "gev"


def test_a_bad_site_is_refused_or_named():
    blocks = network()
    blocks["maxima"][:, 2] = 5.0
    with pytest.raises(msp.InputError, match="constant at 5"):
        msp.fit_network(blocks)
    with pytest.warns(msp.MspWarning, match=f"Left out {blocks['site'].values[2]},"):
        assert msp.fit_network(blocks, bad_sites="drop").blocks.sizes["site"] == 7
    with pytest.raises(msp.InputError, match="make_blocks"):
        msp.fit_network(blocks["maxima"])


@pytest.mark.slow
def test_trentinos_heat_gets_a_model_whose_draws_all_give_joint_levels(shared):
    folder = shared / "data" / "trentino_tmax"
    daily = msp.read_daily(folder / "daily.csv.gz", stations=folder / "stations.csv")
    gmst = msp.read_index(SHARED / "formats/more/hadcrut5_global_annual.csv", smooth=4)
    fit = msp.fit_network(
        msp.make_blocks(daily, "JJA", min_blocks=20, covariates={"gmst": gmst}), WARMING
    )
    pair, draws = fit.blocks["site"].values[:2], fit.normal_draws(1000, random_seed=1)
    assert msp.joint_return_level(fit, pair, 50, {"gmst": 0.5}, draws).notnull().all()
    named = any(note.startswith("Some sites disagree") for note in fit.notes)
    assert named == msp.checks.sites(fit)["rejected"].any()


@pytest.mark.parametrize(("spreads", "own"), [([0.2] * 8, False), ([0.183, 0.217] * 4, True)])
def test_temperatures_share_a_scale_up_to_the_break_even(spreads, own):
    fit = msp.fit_network(network(-0.2, 0.1, np.array(spreads), units="degC"))
    assert ("site" in fit.params["log_sigma_Intercept"].dims) == own, fit.choices["sigma"]
    assert float(fit.choices["sigma"].split(" vary ")[1][:3]) < 2
    assert msp.fit_network(network(-0.2, 0.1, 0.2)).params["log_sigma_Intercept"].dims == ("site",)
