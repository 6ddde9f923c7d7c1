import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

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
