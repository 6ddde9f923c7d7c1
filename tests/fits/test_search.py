import joblib
import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.estimation import step_two


@pytest.mark.slow
def test_the_papers_24_models_choose_the_papers_model(california_fit):
    search = msp.search_dependence(california_fit.margins, distance="degrees")
    assert search.table.groupby(["family", "correlation", "geometry"]).ngroups == 24
    assert search.table["converged"].all() and search.table["clic"].is_monotonic_increasing
    assert search.table.index[0] == "GeometricGaussian('exponential', variance=9)"
    assert search.best.loglik == pytest.approx(-171876.132, abs=0.01)


def test_fits_are_those_of_fit_dependence(demo_fit):
    families = [msp.Smith, msp.GeometricGaussian(variance=9), msp.Smith()]
    search = msp.search_dependence(
        demo_fit.margins, families, ["cauchy", "exponential"], neighbours=5
    )
    assert len(search.table) == 3 and list(search.fits) == list(search.table.index)
    direct = msp.fit_dependence(demo_fit.margins, families[1], neighbours=5)
    pd.testing.assert_frame_equal(search.best.summary(), direct.summary())
    assert search.table["clic"].iloc[0] == direct.clic
    assert "daily" in search.best.blocks and "daily" in search.best.margins.blocks
    assert "Smith()" in repr(search) and "Smith()" in search._repr_html_()


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_any_number_of_workers_gives_the_same_table(demo_fit, backend):
    arguments = (
        demo_fit.frechet,
        [msp.Schlather, msp.BrownResnick],
        None,
        ["isotropic", "anisotropic"],
    )
    with joblib.parallel_config(backend):
        one, two = (msp.search_dependence(*arguments, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)


def test_failures_are_listed_last_with_their_causes(demo_fit, monkeypatch):
    real = step_two.estimate_dependence

    def breaking(blocks, model, first):
        if isinstance(model.family, msp.Smith):
            raise np.linalg.LinAlgError("Singular matrix")
        return real(blocks, model, first)

    monkeypatch.setattr(step_two, "estimate_dependence", breaking)
    unidentified = msp.GeometricGaussian(variance=1e-3)
    families = [msp.Smith(), msp.Schlather(geometry="climate"), unidentified, msp.Schlather()]
    with pytest.warns(msp.MspWarning, match="3 of 4 models could not be fitted"):
        search = msp.search_dependence(demo_fit.frechet.drop_vars("elevation_m"), families)
    assert list(search.fits) == ["Schlather('exponential')"]
    assert search.table["clic"].isna().tolist() == [False, True, True, True]
    causes = "Singular matrix", "no elevation_m", "did not converge"
    assert all(cause in note for cause, note in zip(causes, search.table["note"][1:], strict=True))

    with pytest.warns(msp.MspWarning, match="1 of 1"):
        nothing = msp.search_dependence(demo_fit.margins, msp.Smith)
    with pytest.raises(msp.ConvergenceError, match="Singular matrix"):
        _ = nothing.best


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": []}, "empty"),
        ({"families": ["Smith"]}, "Expected a family"),
        ({"correlations": "spherical"}, "Unknown correlation"),
        ({"geometries": ["flat"]}, "Unknown geometry"),
        ({"families": msp.Smith, "correlations": ["cauchy"]}, "Omit correlations"),
        ({"distance": "miles"}, "distance must be"),
    ],
)
def test_bad_arguments_stop_before_any_fit(demo_fit, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.search_dependence(demo_fit.margins, **options)


def test_a_two_step_fit_is_refused(demo_fit):
    with pytest.raises(msp.InputError, match=r"its \.margins"):
        msp.search_dependence(demo_fit)
