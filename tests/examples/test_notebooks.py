"""Each notebook runs from top to bottom, and shows what its text says."""

import json
from pathlib import Path
from textwrap import dedent

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "examples" / "notebooks"

# Run as a last cell. The numbers are the simulations' truths, or the California reference's.
CLAIMS = {
    "start": """
        found = fit.summary().loc["range"]
        assert found["lower"] < 400 < found["upper"]
        assert msp.return_period(fit, pair, own, at=neutral) < 2500 / 5
    """,
    "own_files": """
        np.testing.assert_allclose(daily.sel(site=ids, time="2000"), rain.loc["2000"], atol=1e-6)
        assert int(daily.isnull().sum()) == 2 + 2 * 365
        assert classical.se["xi_Intercept"] > margins.se["xi_Intercept"]
    """,
    "hierarchical": """
        for name, truth in {"mu_soi_mean": -3.35, "mu_Intercept_mean_elevation_m": 0.02}.items():
            assert abs(draws.posterior[name].mean() - truth) < 3 * draws.posterior[name].std(), name
        assert pooled["median"].std() < alone.std()
        assert (mapped["lower"] < mapped["upper"]).all()
        assert dict(mapped.sizes) == dict(grid.sizes)
    """,
    "own_model": """
        for row in (margin_spreads.loc["mu_soi"], range_spreads.loc["range"]):
            assert 0.75 < row["adjusted"] / row["standard error"] < 1.33, row
            assert row["plain"] < 0.6 * row["standard error"], row
    """,
    "california": """
        assert significant("Site threshold", "sandwich") == 23
        assert abs(fit.params["range"] - 4.91) < 0.01
        assert all(search.table.index[0] == repr(family) for search in searches.values())
        assert (OUTPUT / "california.png").stat().st_size < 200_000
    """,
}


def test_every_notebook_is_run_and_is_stored_without_outputs():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(CLAIMS)
    for name in CLAIMS:
        cells = json.loads((FOLDER / f"{name}.ipynb").read_text("utf-8"))["cells"]
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells), name


@pytest.mark.notebook
@pytest.mark.parametrize("name", CLAIMS)
def test_notebook_runs(name, request, tmp_path, monkeypatch):
    # The default test run does not install these.
    import nbclient
    import nbformat

    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    if name == "california":
        monkeypatch.setenv("PYMC_MSP_DATA", str(request.getfixturevalue("shared") / "data"))
        # Resampling is half of its time, and none of the claims rests on it.
        (settings,) = (cell for cell in notebook.cells if "\nREPLICATES = " in cell.source)
        settings.source += "\nREPLICATES, KS_REPLICATES = 20, 199"
    notebook.cells.append(nbformat.v4.new_code_cell(dedent(CLAIMS[name])))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=1800)
