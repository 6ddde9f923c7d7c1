import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
BR = msp.BrownResnick()
MODELS = {
    "brown_resnick": BR,
    "inverted": msp.Inverted(BR),
    "mixture": msp.MaxMixture(BR, msp.Inverted(BR)),
}


def by_ranks(maxima):
    return -1 / np.log(maxima.copy(data=maxima.to_pandas().rank()) / (maxima.count("block") + 1))


def simulated(family, seed, sites=20, blocks=100):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 100, (sites, 2))
    coords = {"x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    return xr.DataArray(family.simulate(xy, blocks, rng), coords, ("block", "site"))


@pytest.mark.parametrize("region", ["california", "swiss"])
def test_likelihoods_reach_the_reference(shared, california_blocks, region):
    wanted = json.loads((shared / "reference" / "fading.json").read_text())[region]
    folder = shared / "reference" / "swiss_rainfall"
    swiss = msp.blocks_from_maxima(folder / "maxima.csv", folder / "stations.csv")
    blocks, distance = (swiss, None) if region == "swiss" else (california_blocks, "degrees")
    for name, family in MODELS.items():
        fit = msp.fit_dependence(by_ranks(blocks["maxima"]), family, distance)
        assert fit.loglik == pytest.approx(wanted[name]["loglik"], abs=0.05)
        for parameter, value in wanted[name]["estimate"].items():
            assert fit.params[parameter] == pytest.approx(value, rel=0.02)


@pytest.mark.parametrize(
    ("inverted", "weight", "own"), [(False, 1, "range"), (True, 0, "inverted_range")]
)
def test_a_weight_at_its_bound_is_held(inverted, weight, own, tmp_path):
    # Neither record leaves room for a share of complete dependence.
    truth, idle = (
        msp.BrownResnick(range=30, smoothness=1),
        msp.BrownResnick(range=1e7, smoothness=2),
    )
    free = msp.BrownResnick(smoothness=1)
    z = simulated(msp.Inverted(truth) if inverted else truth, 1, blocks=400)
    z[:, 0] = z[::-1, 0].values
    z = z.assign_coords(x=z["x"].where(z["site"] > 0, 3000))
    part = msp.Inverted(free) if inverted else free
    family = msp.MaxMixture(idle, part) if inverted else msp.MaxMixture(part, msp.Inverted(idle))
    with pytest.warns(msp.MspWarning, match=f"weight came to its bound, {weight}"):
        fit = msp.fit_dependence(z, family)
    alone = msp.fit_dependence(z, part)
    assert fit.params["weight"] == weight
    assert [fit.loglik, fit.se[own].item()] == pytest.approx(
        [alone.loglik, alone.se["range"].item()], rel=1e-4
    )
    fit.save(tmp_path / "fit.nc")
    assert msp.load(tmp_path / "fit.nc").family == fit.family


@pytest.mark.parametrize(
    "base",
    [
        msp.Smith(),
        msp.Schlather(),
        msp.GeometricGaussian(variance=9),
        msp.BrownResnick(smoothness=1),
        msp.ExtremalT(df=3),
    ],
    ids=repr,
)
def test_each_family_inverts_and_mixes(base):
    (name,) = base.free()
    size = 400.0 if name == "cov" else 60.0
    known = base.with_settings({name: size})
    fit = msp.fit_dependence(simulated(msp.Inverted(known), 2), msp.Inverted(base))
    assert abs(fit.params[name] - size) < 3.5 * fit.se[name]
    other = msp.Inverted(msp.BrownResnick(range=3, smoothness=1))
    fit = msp.fit_dependence(
        simulated(msp.MaxMixture(known, other, 0.6), 3), msp.MaxMixture(base, other)
    )
    assert abs(fit.params["weight"] - 0.6) < 3.5 * fit.se["weight"]


@pytest.mark.slow
def test_a_mixture_has_stacked_errors_a_bootstrap_and_m1(demo_blocks, tmp_path):
    family = msp.MaxMixture(
        msp.BrownResnick(smoothness=1), msp.Inverted(msp.BrownResnick(smoothness=1)), 0.6
    )
    margins = msp.fit_margins(demo_blocks, xi="1")
    fit = msp.fit_dependence(margins, family)
    assert fit.se["range"] != msp.fit_dependence(margins.frechet, family).se["range"]
    spread = np.log(fit.bootstrap(40, 1).posterior["range"]).std()
    assert spread.item() == pytest.approx((fit.se["range"] / fit.params["range"]).item(), rel=0.5)
    fit.save(tmp_path / "fit.nc")
    assert repr(msp.load(tmp_path / "fit.nc")) == repr(fit)
    joint = msp.fit_pairwise(demo_blocks, msp.Inverted(msp.BrownResnick(smoothness=1)), xi="1")
    assert joint.converged


@pytest.mark.slow
def test_the_wide_search_prefers_fading_dependence_where_it_is_true():
    z = simulated(msp.Inverted(msp.BrownResnick(range=40, smoothness=1)), 4, blocks=150)
    search = msp.search_dependence(z, "all", ["exponential"], ["isotropic"])
    assert set(search.table["family"]) >= {"Schlather", "Inverted", "MaxMixture"}
    assert not search.best.family.max_stable


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: msp.Inverted(msp.Inverted(BR)), "max-stable"),
        (lambda: msp.MaxMixture(BR, MODELS["mixture"]), "no other mixture"),
        (lambda: msp.MaxMixture(BR, BR, 1.5), "between 0 and 1"),
        (lambda: msp.Inverted(BR, geometry="climate"), "family inside"),
        (lambda: msp.Schlather("gaussian", smoothness=None), "no smoothness"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(msp.InputError, match=message):
        make()


@pytest.mark.parametrize("nu", [0.3, 1.5, 7.0])
def test_free_smoothness_and_nugget_follow_their_formulas(nu):
    h = np.array([0.01, 0.3, 2.0, 9.0])
    shapes = {
        "matern": 2 * (h / 2) ** nu * special.kv(nu, h) / special.gamma(nu),
        "cauchy": (1 + h**2) ** -nu,
        "exponential": np.exp(-(h ** min(nu, 2))),
    }
    for kind, rho in shapes.items():
        shape = min(nu, 2) if kind == "exponential" else nu
        family = msp.Schlather(kind, range=10, smoothness=shape, nugget=0.2)
        wanted = 1 + np.sqrt((1 - 0.8 * rho) / 2)
        assert family.extremal_coefficient([0, *10 * h]) == pytest.approx([1, *wanted])
        free = pt.dscalar()
        graph = family.decorrelation(
            pt, pt.as_tensor(10 * h), family.numbers() | {"smoothness": free}
        )
        found = pytensor.function([free], graph, mode="FAST_COMPILE")(shape)
        assert found == pytest.approx(1 - 0.8 * rho, rel=1e-7)


@pytest.mark.parametrize(
    "truth",
    [
        msp.BrownResnick(range=40, smoothness=1.5, nugget=0.3),
        msp.Schlather("matern", range=20, smoothness=0.7),
        msp.Schlather(range=50, smoothness=1.5, nugget=0.1),
    ],
    ids=repr,
)
def test_nugget_and_smoothness_are_recovered(truth):
    wanted = {name: value for name, value in truth.numbers().items() if value}
    fit = msp.fit_dependence(
        simulated(truth, 5, 30, 300), truth.with_settings(dict.fromkeys(wanted))
    )
    assert all(abs(fit.params[n] - value) < 3.5 * fit.se[n] for n, value in wanted.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        msp.Inverted(msp.BrownResnick(range=30, smoothness=1)),
        msp.MaxMixture(
            msp.BrownResnick(range=150, smoothness=1),
            msp.Inverted(msp.BrownResnick(range=15, smoothness=1)),
            0.4,
        ),
    ],
    ids=repr,
)
def test_known_parameters_are_covered(truth):
    mixed = isinstance(truth, msp.MaxMixture)
    names = ["range", "inverted_range", "weight"] if mixed else ["range", "smoothness"]
    values, covered = np.array([truth.numbers()[name] for name in names]), []
    for seed in range(200):
        fit = msp.fit_dependence(
            simulated(truth, 100 + seed), truth.with_settings(dict.fromkeys(names))
        )
        table = fit.summary().loc[names]
        covered.append((table["lower"] < values) & (values < table["upper"]))
    print(dict(zip(names, np.mean(covered, 0), strict=True)))
    assert np.mean(covered, 0).min() >= 0.88
