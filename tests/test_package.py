"""The package as a user gets it: installed away from the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import pymc_msp as msp

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.package
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        target = next(tmp_path.glob("*.whl"))
    else:
        target = f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "venv", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(python, "-m", "pip", "install", "--no-deps", target)
    # The dependencies are borrowed. A path in a .pth file does not bring its editable installs.
    site = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(site) in run(python, "-c", "import pymc_msp; print(pymc_msp.__file__)", cwd=tmp_path)

    environment = dict(os.environ)
    if source == "git":
        # No cache folder can be made where a file has its name, even by root.
        for folder in [path.parent for path in (site / "pymc_msp").rglob("__init__.py")]:
            run("rm", "-rf", folder / "__pycache__")
            (folder / "__pycache__").touch()
        environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
        (tmp_path / "cache").mkdir()
        (tmp_path / "cache/numba").touch()
        environment.pop("NUMBA_CACHE_DIR", None)
    report = ["--report", "demo.html"] if source == "wheel" else []
    output = run(tmp_path / "env/bin/pymc-msp", "demo", *report, cwd=tmp_path, env=environment)
    assert "simulated" in output.lower()
    assert "range" in output
    assert (tmp_path / "demo.html").exists() == bool(report)
    assert any(site.rglob("*.nbi")) == (source == "wheel")


def test_the_readme_example_runs():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    names = {}
    exec(example, names)
    levels = names["levels"].median(["chain", "draw"])
    assert levels.sel(soi=-1) > levels.sel(soi=1) > 0


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"^- `(.*)`$", (ROOT / "docs/api.md").read_text(), re.M)
    inner = [
        f"{part}.{name}" for part in ("checks", "plots") for name in getattr(msp, part).__all__
    ]
    assert sorted([*listed, "checks", "plots"]) == sorted([*msp.__all__, *inner])
