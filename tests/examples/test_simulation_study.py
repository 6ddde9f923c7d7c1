import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from examples.simulation_study import __main__ as command
from examples.simulation_study import design, levels, replicate, runner, tables

ROOT = Path(__file__).resolve().parents[2]
SMALL = design.Cell("weak", 20, 25, "smith")


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    command.main(["--quick", "--workers", "1", "--folder", str(folder)])
    return folder


def read(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


@pytest.mark.slow
def test_quick_mode_recovers_the_truth(quick):
    assert len(failures := read(quick, "study_failures")) == 5 * 3
    assert (failures["replicates"] == 6).all() and not failures["failed"].any()
    table = read(quick, "study_accuracy").query("family != 't_process_2'")
    margins, theta = table.query("parameter != 'theta'"), table.query("parameter == 'theta'")
    assert (margins["bias"].abs() < 4 * margins["mean_se"] / np.sqrt(6)).all()
    # θ is skewed and its error shrinks with it, so six values are too few for a normal bound.
    z = (theta["bias"] / theta["mean_se"] * np.sqrt(6)).groupby(theta["method"])
    assert (z.mean().abs() * np.sqrt(z.size()) < 4).all()
    assert 0.7 < (table["sd"] / table["mean_se"]).median() < 1.3
    assert table["coverage"].mean() > 85
    two_step = table.query("method != 'm1'")
    assert (two_step["mean_se"] < two_step["mean_se_kauermann_carroll"]).all()
    assert (two_step["mean_se_kauermann_carroll"] < two_step["mean_se_mancl_derouen"]).all()


@pytest.mark.slow
def test_daily_records_beat_maxima_for_the_scale_slopes(quick):
    table = read(quick, "table1")
    assert len(table) == 3 * 8
    slopes = table[table["parameter"].isin(["sigma_x1", "sigma_x2"])]
    assert slopes["relative_efficiency_percent"].median() < 100


@pytest.mark.slow
def test_table_and_plot_line_up_with_the_paper(quick, shared, tmp_path):
    path = shared / "paper" / "table1.csv"
    options = ["--folder", quick, "--output", tmp_path, "--paper", path]
    command.main(["--quick", "--replicates", "0", "--workers", "1", *map(str, options)])
    paper, ours = pd.read_csv(path), pd.read_csv(tmp_path / "table1.csv")
    assert list(ours) == [*paper, "replicates", "monte_carlo_se"]
    assert len(tables.beside_paper(ours, paper)) == len(ours)
    assert (tmp_path / "table1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_tables_of_some_cells_keep_the_rows_of_the_others(quick, tmp_path):
    options = ["--replicates", "0", "--folder", str(quick), "--output", str(tmp_path / "tables")]
    for pattern in ("*-t_process_?", "*-schlather", "*-smith", "central", "*-smith"):
        command.main([*options, "--cells", pattern])
    for name in ("table1", "study_accuracy", "study_levels"):
        pd.testing.assert_frame_equal(read(tmp_path, name), read(quick, name))


def test_simulated_maxima_have_the_papers_margins():
    cell = design.Cell("weak", 300, 2, "smith")
    blocks = design.simulate(cell, np.array([[20.0, -20], [-20, 20]]), cell.stream(0))
    assert (blocks["observed_days"] == 122).all()
    for maxima, mu, sigma in zip(blocks["maxima"].values.T, (6, 24), (1.6, 6.4), strict=True):
        assert stats.kstest(maxima, stats.genextreme(-0.2, mu, sigma).cdf).pvalue > 0.001


def saved_estimates(folder):
    return tables.estimates(tables.load(folder, [SMALL])[SMALL], replicate.PAPER)


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    assert runner.run([SMALL], 3, whole) == 3
    runner.run([SMALL], 2, parts)
    (path,) = parts.iterdir()
    path.write_bytes(path.read_bytes()[:-40])
    assert runner.run([SMALL], 3, parts) == 2
    assert runner.run([SMALL], 3, parts) == 0
    pd.testing.assert_frame_equal(saved_estimates(whole), saved_estimates(parts), check_exact=True)
    assert saved_estimates(whole)["theta"].nunique() == 3


@pytest.mark.slow
def test_result_does_not_depend_on_workers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    for workers in (1, 2):
        runner.run([SMALL], 4, tmp_path / str(workers), workers)
    one, two = saved_estimates(tmp_path / "1"), saved_estimates(tmp_path / "2")
    pd.testing.assert_frame_equal(one, two, rtol=1e-9)


@pytest.mark.slow
def test_the_truncated_cell_runs_and_loses_large_days(tmp_path):
    options = ["--replicates", "2", "--workers", "1", "--folder", str(tmp_path)]
    command.main([*options, "--cells", "truncated"])
    table = read(tmp_path, "study_misspecified")
    assert set(table["family"]) == {"geometric_gaussian_truncated"}
    assert (table["replicates"] == 2).all()
    cell = design.Cell("strong", 500, 4, design.TRUNCATED_FAMILY)
    xy = np.array([[-15.0, -10], [0, 14], [12, -6], [5, 0]])
    days = design.simulate(cell, xy, cell.stream(0))["daily"].isel(site=3)
    level = stats.genextreme(-0.2, 14, 3.8).ppf(np.exp(-design.DAYS))
    # Exact days give 1. SpatialExtremes gives 0.897 at these sites: see test_twin_fields.py.
    assert -np.log((days <= level).mean().item()) == pytest.approx(0.897, abs=0.02)


@pytest.mark.slow
def test_failed_fits_are_counted_and_leave_both_sides_of_the_ratio(quick):
    cell = command.QUICK[0]
    records = tables.load(quick, [cell])[cell]
    blocks = design.simulate(SMALL, design.draw_sites(5, SMALL.stream(0)), SMALL.stream(1))
    constant = blocks.assign(daily=blocks["daily"] * 0, maxima=blocks["maxima"] * 0)
    failed = json.loads(json.dumps(replicate.attempt(cell, constant, replicate.M1)))
    assert not failed["converged"] and failed["notes"]
    records[0]["fits"][replicate.M1] = failed
    assert tables.failures({cell: records})["failed"].tolist() == [1, 0, 0]
    pd.testing.assert_frame_equal(
        tables.efficiency({cell: records}, replicate.PAPER),
        tables.efficiency({cell: records[1:]}, replicate.PAPER),
    )


def test_a_shifted_group_is_the_first_disagreement():
    both = pd.DataFrame(
        {"family": ["a", "b"] * 4, "difference": [1, -6] * 4, "monte_carlo_se": 4 / np.sqrt(2)}
    ).assign(dependence="weak", parameter="theta", replicates=1000, paper=50)
    table = tables.disagreements(both.assign(relative_efficiency_percent=50 + both["difference"]))
    assert table["z"].tolist() == pytest.approx([-3, 0.5])


def test_efficiency_and_its_error_match_repeated_studies():
    shared, own = np.random.default_rng(0).normal(size=(2, 500, 400))
    table = tables.relative_efficiency(pd.DataFrame(shared), pd.DataFrame(shared + own))
    ratios = table["relative_efficiency_percent"]
    assert ratios.mean() == pytest.approx(50, abs=1)
    assert table["monte_carlo_se"].mean() == pytest.approx(ratios.std(), rel=0.12)


def test_true_levels_match_the_closed_forms():
    found = levels.levels(levels.template("smith"), pd.DataFrame([SMALL.truth])).iloc[0]
    s1, s3 = stats.genextreme(-0.2, 15.5, 4.4), stats.genextreme(-0.2, 13, 3.6)

    def both_exceed(y, a=10 / 20**0.5):
        r1, r3 = -s1.logcdf(y), -s3.logcdf(y)
        w = np.log(r1 / r3) / a
        exponent = r1 * stats.norm.cdf(a / 2 + w) + r3 * stats.norm.cdf(a / 2 - w)
        return 1 - s1.cdf(y) - s3.cdf(y) + np.exp(-exponent)

    assert found["s1"] == pytest.approx(s1.isf(1 / 50))
    assert found["s1+s3"] == pytest.approx(optimize.brentq(lambda y: both_exceed(y) - 0.02, 15, 60))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--replicates", "-1"], "0 or more"),
        (["--replicates", "0"], "holds no replicates"),
        (["--paper", "absent.csv"], "no file"),
        (["--cells", "mild-*"], "matches no cell"),
    ],
)
def test_bad_options_are_named(options, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        command.main(["--workers", "1", "--folder", str(tmp_path), *options])
    assert message in capsys.readouterr().err
