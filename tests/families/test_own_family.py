import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.families.base import REGISTERED

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "own-family.md"


@dataclass(frozen=True, kw_only=True, repr=False)
class Student(msp.Family, name="tests.student"):
    reach: float | None = msp.Family.length()
    nu: float | None = msp.Family.positive(3)

    def law(self, xp, distance, values):
        return self.extremal_t(correlation=xp.exp(-distance / values["reach"]), df=values["nu"])


@pytest.mark.slow
def test_the_manuals_example_runs_from_outside_the_package(tmp_path):
    example = re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.S)[1]
    assert len(example.splitlines()) < 25
    (tmp_path / "mine.py").write_text(example)
    run = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Logarithmic(range=" in run.stdout
    with pytest.raises(msp.InputError, match=r"'lab.logarithmic'.*Import the module"):
        REGISTERED.pop("lab.logarithmic", None)
        msp.load(tmp_path / "mine.nc")


@pytest.mark.parametrize("geometry", ["isotropic", "anisotropic"])
def test_parameters_may_have_any_name(demo_blocks, geometry):
    xy = demo_blocks[["x", "y"]].to_dataframe()[["x", "y"]]
    z = demo_blocks["maxima"].copy(data=msp.ExtremalT(range=200, df=3).simulate(xy, 50, 1))
    own, ours = (msp.fit_dependence(z, f(geometry=geometry)) for f in (Student, msp.ExtremalT))
    assert own.loglik == pytest.approx(ours.loglik, abs=1e-4)
    found = own.summary().iloc[:2].to_numpy()
    assert found == pytest.approx(ours.summary().iloc[:2].to_numpy(), rel=1e-3)
    assert list(own.params)[:2] == ["reach", "nu"]


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.slow
def test_it_nests_saves_simulates_and_samples(demo_blocks, tmp_path):
    z = msp.fit_margins(demo_blocks.isel(site=slice(0, 6))).frechet
    fit = msp.fit_dependence(
        z, msp.MaxMixture(Student(nu=3), msp.Inverted(Student(reach=50, nu=2)), 0.8)
    )
    fit.save(tmp_path / "fit.nc")
    loaded = msp.load(tmp_path / "fit.nc")
    assert loaded.family == fit.family
    assert msp.simulate(loaded, 5, random_seed=1).equals(msp.simulate(fit, 5, random_seed=1))
    draws = loaded.sample(draws=200, tune=100, chains=1, random_seed=1, progressbar=False)
    assert abs(draws.posterior["reach"].median() - fit.params["reach"]) < fit.se["reach"]


def test_mistakes_are_named(demo_fit):
    class Undecorated(msp.Family):
        reach: float | None = msp.Family.length()

    with pytest.raises(msp.InputError, match="@dataclass"):
        Undecorated()
    with pytest.raises(msp.InputError, match="needs a method law"):
        msp.fit_dependence(demo_fit.margins, msp.Family())
    with pytest.raises(msp.InputError, match="is taken"):
        type("Mine", (msp.Family,), {}, name="Smith")


def own_family(variogram, **parameters):
    def law(self, xp, distance, values):
        return self.husler_reiss(a=xp.sqrt(2 * variogram(xp, distance, values)))

    namespace = {"__annotations__": dict.fromkeys(parameters, float), "law": law, **parameters}
    return dataclass(frozen=True, kw_only=True, repr=False)(type("Own", (msp.Family,), namespace))


def fields_of(family, demo_blocks):
    xy = demo_blocks[["x", "y"]].to_dataframe()[["x", "y"]]
    return demo_blocks["maxima"].copy(data=family.simulate(xy, 50, 1))


@pytest.mark.parametrize("name", ["shift", "angle", "ratio", "correlation", "length"])
@pytest.mark.parametrize("declare", [msp.Family.real, lambda: msp.Family.bounded(1, lower=-4)])
def test_a_parameter_may_be_negative_under_any_free_name(demo_blocks, name, declare):
    own = own_family(lambda xp, d, v: xp.exp(v[name]) * d / 50, **{name: declare()})
    z = fields_of(msp.BrownResnick(range=400, smoothness=1), demo_blocks)
    ours, fit = (msp.fit_dependence(z, f) for f in (msp.BrownResnick(smoothness=1), own()))
    assert fit.params[name] == pytest.approx(np.log(50 / ours.params["range"].item()), abs=1e-4)
    assert fit.se[name] == pytest.approx(float(ours.se["range"] / ours.params["range"]), rel=1e-3)


def test_a_parameter_may_rest_at_either_bound(demo_blocks):
    own = own_family(
        lambda xp, d, v: v["noise"] + (d / v["reach"]) ** v["power"],
        reach=msp.Family.length(),
        power=msp.Family.bounded(1.2),
        noise=msp.Family.positive(0.1, or_zero=True),
    )
    z = fields_of(msp.BrownResnick(range=150, smoothness=2), demo_blocks)
    with pytest.warns(msp.MspWarning, match="came to its bound"):
        fit = msp.fit_dependence(z, own())
    assert (fit.family.power, fit.family.noise) == (1.2, 0)
    assert fit.loglik == pytest.approx(
        msp.fit_dependence(z, msp.BrownResnick(smoothness=1.2)).loglik
    )


@pytest.mark.parametrize("name", ["free", "parts", "geometry", "law", "simulate"])
def test_names_that_families_use_are_refused(name):
    with pytest.raises(msp.InputError, match=f"parameter named '{name}'"):
        own_family(None, **{name: msp.Family.length()})


def test_a_name_of_the_geometry_is_refused_in_that_geometry():
    with pytest.raises(msp.InputError, match="geometry has a parameter named 'angle'"):
        own_family(None, angle=msp.Family.real())(geometry="anisotropic")


@pytest.mark.parametrize(
    "variogram",
    [
        lambda xp, d, v: (d / 100) ** 2.2,
        lambda xp, d, v: 1.0 * (d > 80) + d / 1e4,
        lambda xp, d, v: -d,
    ],
)
def test_a_formula_that_is_no_variogram_does_not_simulate(demo_blocks, variogram):
    with pytest.raises(msp.InputError, match="no valid process"):
        fields_of(own_family(variogram)(), demo_blocks)
