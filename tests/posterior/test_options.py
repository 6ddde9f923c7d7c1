"""Keywords take effect in both steps, or are refused before any sampling."""

import numpy as np
import pymc as pm
import pytest

import pymc_msp as msp

TINY = {"chains": 1, "tune": 10, "draws": 10, "progressbar": False, "random_seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def fit(demo_blocks):
    margins = msp.fit_margins(demo_blocks.isel(site=slice(4)), mu="(1 + soi | site)")
    return msp.fit_dependence(margins, msp.BrownResnick(smoothness=1.0))


@pytest.mark.parametrize(
    ("options", "accept"),
    [
        ({"nuts": {"max_treedepth": 2}}, 0.9),
        ({"nuts": {"max_treedepth": 2}, "target_accept": 0.95}, 0.95),
        ({"nuts_sampler_kwargs": {"max_treedepth": 2, "target_accept": 0.7}}, 0.7),
    ],
)
@pytest.mark.nuts
def test_settings_of_nuts_reach_both_steps(fit, monkeypatch, options, accept):
    seen, original, before = [], pm.NUTS.__init__, repr(options)

    def watched(self, *args, **kwargs):
        original(self, *args, **kwargs)
        seen.append((self.target_accept, self.max_treedepth))

    monkeypatch.setattr(pm.NUTS, "__init__", watched)
    fit.sample(**options, **TINY)
    assert seen == [(accept, 2)] * 2
    assert repr(options) == before


@pytest.mark.slow
def test_initvals_take_the_names_of_the_draws(fit):
    start = {"mu_soi": np.array([1.0, 2, 3, 4]), "mu_soi_sd": 2.5, "range": 321.0}
    still = TINY | {"tune": 0, "nuts": {"step_scale": 1e-9, "max_treedepth": 1}}
    posterior = fit.sample({"mu_soi": msp.Pooled()}, initvals=start, **still).posterior
    for name in ("mu_soi", "mu_soi_sd", "range"):
        assert posterior[name].values[0, 0] == pytest.approx(start[name], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"mu_enso": msp.Pooled()}}, "mu_enso, but can name mu_Intercept"),
        ({"priors": {"mu_soi": msp.Pooled("1 + height")}}, "uses height"),
        ({"priors": {"mu_soi": msp.Pooled("x + I(2 * x)")}}, "collinear"),
        ({"priors": {"mu_soi": lambda name: pm.Normal(name)}}, "dims='site'"),
        ({"priors": {"mu_soi": 3}}, "create_variable"),
        ({"priors": {"range": msp.Pooled}}, "create_variable"),
        ({"priors": {"range": msp.Spatial()}}, "range is one number"),
        ({"adjust": "sandwich"}, "Unknown adjustment"),
        ({"method": "advi"}, "Unknown method"),
        ({"var_names": ["range"]}, "posterior_model"),
        ({"nuts": {"target_accept": 0.8}, "target_accept": 0.9}, "target_accept is given twice"),
        ({"nuts_sampler": "stan"}, "or 'numpyro'"),
        ({"target_acept": 0.9}, "takes target_acept. Did you mean target_accept"),
        ({"nuts": {"max_depth": 3}}, "takes max_depth"),
        ({"initvals": {"rnge": 1}}, "initvals names rnge"),
        ({"draws": 10**9}, "fewer draws"),
        ({"method": "laplace", "tune": 10}, "takes no tune"),
        (
            {"method": "laplace", "priors": {"mu_soi": lambda n: pm.Cauchy(n, 0, 1, dims="site")}},
            "cannot take the prior for mu_soi",
        ),
    ],
)
def test_bad_requests_are_named_before_any_sampling(fit, monkeypatch, options, message):
    monkeypatch.delattr(pm, "sample")
    with pytest.raises(msp.InputError, match=message):
        fit.sample(**options)
