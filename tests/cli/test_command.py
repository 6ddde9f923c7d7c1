import html
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.cli.spelling import in_flags

BASE = "daily.csv --stations places.csv --season Dec-Mar"
BROWN = msp.BrownResnick(smoothness=1)


EARLY_FAULTS = {
    "absent.csv": "absent.csv",
    "empty.csv": "empty",
    "noise.csv": "noise.csv",
    "cut.csv.gz": "cut.csv.gz",
    "monthly.csv": "monthly",
    "coded.csv": "-999.*--missing",
    "negative.csv": "negative",
    "twice.csv": "77",
    "ambiguous.csv": "--dayfirst.*--monthfirst",
    "daily.csv --stations swapped.csv": "swapped",
    "daily.csv --stations three.csv --season DJFM": "SIM04",
    "daily.csv --season DJFM": "no coordinates.*--stations.*--method margins",
    "daily.csv --season Winter": "--season 'Winter'",
    "daily.csv --stations places.csv": "--max-missing",
    f"{BASE} --min-blocks 99": "--min-blocks 99",
    f"{BASE} --years 1970": "two years",
    f"{BASE} --index soi.csv": "NAME=FILE",
    f"{BASE} --index soi=short_soi.csv": "soi",
    f"{BASE} --index soi=soi.csv --index soi=soi.csv": "more than once",
    f"{BASE} --index-variable nao=x": "No --index is named nao",
    f"{BASE} --mu 1+nao": "uses nao",
    f"{BASE} --mu (1|": "Cannot read",
    f"{BASE} --threshold 30": "--level",
    f"{BASE} --largest 3 --decluster 1": "--decluster cannot",
    f"{BASE} --method margins --family smith": "--family cannot",
    f"{BASE} --method pairwise --threshold 0.9": "--threshold cannot",
    f"{BASE} --max-distance 1": "No pair",
    f"{BASE} --bbox -10,0,-5,1": "No site lies",
    f"{BASE} --periods 20": "without --report",
    f"{BASE} --report r.html --joint SIM01,Davis": "Davis",
    f"{BASE} --report r.html --at nao=1": "nao",
    f"{BASE} --report .": "is a folder",
    f"{BASE} --report daily.csv": "among the inputs",
    f"{BASE} --tables daily.csv/t": "not a folder",
    f"{BASE} --seasn DJF": "unrecognized",
    f"{BASE} --pool spatial": "without --report",
    f"{BASE} --report r.html --pool kriged": "pooled or spatial",
    f"{BASE} --report r.html --pool spatial:1+height": "uses height",
    f"{BASE} --report r.html --pool pooled --intervals normal": "--intervals cannot",
    f"{BASE} --report r.html --pool pooled --grid soi.csv": "not a NetCDF",
    f"{BASE} --report r.html --sampler laplace": "without --pool",
    f"{BASE} --report r.html --factual soi=1": "--counterfactual",
    f"{BASE} --report r.html --factual gmst=1 --counterfactual gmst=0": "names gmst",
    f"{BASE} --family search --fading mixture": "--fading cannot",
    f"{BASE} --duration 200": "longer than a block",
    f"{BASE} --aggregate mean": "without --duration",
    f"{BASE} --recommended --method margins": "Leave --method out",
    f"{BASE} --events": "without --report",
    f"{BASE} --report r.html --catchment SIM01": "without --events",
    f"{BASE} --report r.html --events --catchment SIM01,Davis": "--catchment names Davis",
    f"{BASE} --report r.html --level-prior 500=480": "T=MEAN,SD",
    f"{BASE} --report r.html --level-prior Davis:500=480,80": "--level-prior names Davis",
    f"{BASE} --history absent.csv": "absent.csv",
    f"{BASE} --distance miles": "km, degrees, river or a file",
    f"{BASE} --geometry catchment": "needs --distance river",
    "maxima.csv --maxima --report r.html --events": "--events cannot",
    "maxima.csv --maxima --max-missing 0.2": "--max-missing cannot",
}
LATE_FAULTS = {
    f"{BASE} --fix df=3": "--fix names df",
    f"{BASE} --fix range=-1": "range must",
    f"{BASE} --level 500": "too few exceedances",
    f"{BASE} --mu (1|site)+lon": "collinear",
    BASE.replace("daily", "dry"): "SIM02: all values are zero.*--bad-sites",
}


def assert_refused(outcome, words, status=2):
    assert outcome[:2] == (status, "")
    assert re.fullmatch(rf"pymc-msp: error: [^\n]*{words}[^\n]*\n", outcome[2], re.IGNORECASE)


@pytest.mark.parametrize(("arguments", "words"), [*EARLY_FAULTS.items(), *LATE_FAULTS.items()])
def test_a_fault_gets_one_line(run, arguments, words):
    assert_refused(run(f"fit {arguments} --quiet"), words)


def test_providers_files_that_must_be_refused(run, shared):
    assert_refused(run("fit --quiet", shared / "formats/cdo_death_valley_2018.csv"), "--units")
    assert_refused(run("fit --quiet", shared / "formats/monthly_USW00094728.csv.gz"), "monthly")


def test_messages_about_an_index_name_its_own_flags(run, shared):
    index = f"soi={shared / 'formats/cpc_soi.txt'}"
    assert "--index-variable soi=WORD chooses" in run("fit absent.csv --index", index)[2]
    chosen = run("fit absent.csv --quiet --index-variable soi=anomaly --index", index)
    assert_refused(chosen, "absent.csv")


def test_too_many_pairs_are_refused_with_the_way_out(run, monkeypatch):
    monkeypatch.setattr("pymc_msp.spatial.pairs.MAX_PAIRS", 5)
    assert_refused(run(f"fit {BASE} --quiet"), "--neighbours 20")


def test_help_and_faults_of_the_input_come_before_pymc(folder):
    script = (
        "import contextlib, json, sys; from pymc_msp.cli import main\n"
        "for words in json.loads(sys.argv[1]):\n"
        "    with contextlib.suppress(SystemExit): main(['fit', *words.split()])\n"
        "    assert not {'pymc', 'pytensor', 'matplotlib'} & set(sys.modules), words"
    )
    command = [sys.executable, "-c", script, json.dumps(["--help", *EARLY_FAULTS])]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--threshold" in done.stdout


def test_a_fit_that_does_not_converge_fails_and_writes_nothing(run, tmp_path):
    words = f"fit {BASE} --quiet --family schlather --correlation gaussian --geometry anisotropic"
    outcome = run(f"{words} --neighbours 1 --sites SIM01,SIM02 --save", tmp_path / "fit.nc")
    assert_refused(outcome, "did not converge", status=3)
    assert not list(tmp_path.iterdir())


def test_a_fault_of_our_own_has_no_traceback_unless_asked(run, monkeypatch):
    monkeypatch.setattr("pymc_msp.cli.inputs.read_daily", lambda *_, **__: 1 / 0)
    assert_refused(run(f"fit {BASE} --quiet"), "ZeroDivisionError.*--debug", status=1)
    with pytest.raises(ZeroDivisionError):
        run(f"fit {BASE} --debug")


def declustered(blocks):
    level = msp.checks.regression_threshold(blocks, "1 + soi", 0.97)
    peaks, level = msp.checks.decluster(blocks, level, run=2)
    return msp.fit_margins(peaks, mu="1+soi", threshold=level)


SAME_IN_PYTHON = {
    "--index soi=soi.csv": lambda b: msp.fit_dependence(
        msp.fit_margins(b, mu="(1 + soi | site)"), msp.GeometricGaussian(variance=9)
    ),
    "--family brown-resnick --fix smoothness=1 --distance degrees --neighbours 2 --largest 3 "
    "--correction mancl-derouen": lambda b: msp.fit_dependence(
        msp.fit_margins(b, threshold=msp.Largest(3)), BROWN, "degrees", neighbours=2
    ).with_correction(),
    "--method pairwise --family brown-resnick --fix smoothness=1 --xi 1": lambda b: (
        msp.fit_pairwise(b, BROWN, xi="1")
    ),
    "--method margins --threshold 0.95 --threshold-per block --sigma-link identity": lambda b: (
        msp.fit_margins(b, threshold=msp.Quantile(0.95, "block"), sigma_link="identity")
    ),
    "--method margins --mu-link log --xi 0.1 --tail open": lambda b: msp.fit_margins(
        b, mu_link="log", xi=0.1
    ).with_tail("open"),
    "--method margins --index-flood --index soi=soi.csv": lambda b: msp.fit_margins(
        b, scaling="soi + (1 | site)"
    ),
    "--family brown-resnick --fix smoothness=1 --distance river": lambda b: msp.fit_dependence(
        msp.fit_margins(b), BROWN, msp.river_distance(b)
    ),
    "--method margins --threshold stable": lambda b: msp.fit_margins(
        b, threshold=msp.checks.suggest_threshold(b).threshold
    ),
    "--method margins --threshold auto --threshold-per block": lambda b: msp.fit_margins(
        b, threshold=msp.Quantile(msp.checks.suggest_threshold(b).threshold.q, "block")
    ),
    "--method margins --threshold auto --index soi=soi.csv --scaling soi --xi 1 "
    "--correction jackknife": lambda b: msp.fit_margins(
        b, xi="1", scaling="soi", threshold="auto"
    ).with_correction("jackknife"),
    "--family brown-resnick --fading inverted --fix smoothness=1": lambda b: msp.fit_dependence(
        msp.fit_margins(b), msp.Inverted(BROWN)
    ),
    "--fading mixture --fix weight=0.5 --fix inverted_range=900": lambda b: msp.fit_dependence(
        msp.fit_margins(b),
        msp.MaxMixture(
            msp.GeometricGaussian(variance=9),
            msp.Inverted(msp.GeometricGaussian(range=900, variance=9)),
            0.5,
        ),
    ),
    "--method margins --index soi=soi.csv --mu 1+soi --threshold 0.97 --threshold-formula 1+soi "
    "--decluster 2": declustered,
}


@pytest.mark.parametrize("flags", SAME_IN_PYTHON)
def test_flags_give_the_fit_that_python_gives(run, blocks, tmp_path, flags):
    status, out, err = run(f"fit {BASE} {flags} --quiet --save", tmp_path / "new" / "fit.nc")
    assert (status, err) == (0, "")
    expected = SAME_IN_PYTHON[flags](blocks)
    pd.testing.assert_frame_equal(msp.load(tmp_path / "new/fit.nc").summary(), expected.summary())
    assert repr(expected) in out


def test_totals_over_days_are_fitted_as_peaks(run, folder, tmp_path):
    assert run(f"fit {BASE} --duration 3 --method margins --save", tmp_path / "f.nc")[0] == 0
    fit, daily = msp.load(tmp_path / "f.nc"), msp.read_daily(folder / "daily.csv")
    winter = daily.sel(site="SIM01", time=slice("1970-12", "1971-03")).to_series()
    assert fit.blocks["maxima"][0, 0] == pytest.approx(winter.rolling(3).sum().max())
    assert not isinstance(fit.threshold, msp.Quantile)


def test_the_search_tries_fading_models_and_keeps_the_best(run, tmp_path):
    status, out, _ = run(f"fit {BASE} --family search --quiet --save", tmp_path / "f.nc")
    ranking = out.split("\n\n")[0].splitlines()[3:]
    assert status == 0 and {"Inverted", "MaxMixture"} <= {row.split("(")[0] for row in ranking}
    assert f" {msp.load(tmp_path / 'f.nc').clic:.1f}    0.0 " in ranking[0]


def test_pooling_and_attribution_reach_the_report(run, blocks, tmp_path, no_drawing):
    flags = (
        "--method margins --index soi=soi.csv --mu soi+(1|site) --xi 1 --no-checks --quiet "
        "--pool pooled --pool mu_Intercept=spatial --sampler laplace "
        "--factual soi=-1 --counterfactual soi=1 --event level=70"
    )
    status, out, _ = run(f"fit {BASE} {flags} --tables", tmp_path, "--report", tmp_path / "r.html")
    assert status == 0 and "Sampled by a normal approximation" in out
    priors = pd.read_csv(tmp_path / "priors.csv", index_col=0)["prior"]
    assert priors.to_dict() == {"mu_Intercept": "Spatial", "log_sigma_Intercept": "Pooled"}
    fit = msp.fit_margins(blocks, mu="soi + (1 | site)", xi="1")
    mean = pd.read_csv(tmp_path / "hyperparameters.csv", index_col=0).loc["mu_Intercept_mean"]
    assert mean["lower"] < fit.params["mu_Intercept"].mean() < mean["upper"]
    ratio = msp.attribution(fit, None, 70, {"soi": -1}, {"soi": 1})["probability_ratio"]
    found = pd.read_csv(tmp_path / "attribution.csv")
    np.testing.assert_allclose(found["ratio_estimate"], ratio, rtol=0.15)
    assert "between the stations, which" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_table_of_maxima(run, blocks):
    status, out, _ = run("fit maxima.csv --maxima --method margins")
    assert status == 0
    assert f"{msp.fit_margins(blocks, threshold=msp.Largest(1)).loglik:.2f}" in out


def test_warnings_are_plain_lines_and_reach_the_report(run, tmp_path, no_drawing):
    flags = (
        "--bad-sites drop --no-checks --quiet --method margins --intervals bootstrap --draws 100"
    )
    status, _, err = run(
        f"fit {BASE.replace('daily', 'dry')} {flags} --report", tmp_path / "r.html"
    )
    assert status == 0
    assert re.match(r"warning: Left out .*SIM02: all values are zero.\n", err)
    page = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert all(line.removeprefix("warning: ") in page for line in err.splitlines())
    assert "100 bootstrap resamples" in page


def test_california_gives_the_reference_values(run, shared, tmp_path):
    data = shared / "data"
    status, out, _ = run(
        "fit --season Dec-Mar --years 1948-2002 --min-blocks 50 --distance degrees --no-checks "
        "--joint USC00046074,USC00042294 --at soi=-1,-0.15,1 --periods 50",
        *(data / "california/daily.csv.gz", "--stations", data / "california/stations.csv"),
        *("--index", f"soi={data / 'soi/cru.csv'}", "--tables", tmp_path),
    )
    reference = json.loads((shared / "reference/california/summary.json").read_text())
    joint = reference["site_threshold"]["napa_davis_joint_50_mm"].values()
    found = pd.read_csv(tmp_path / "joint_levels_1.csv").query("event == 'all'")
    assert status == 0 and "negative at 39 of 41 sites, and significantly so at 23" in out
    np.testing.assert_allclose(found["estimate"], [j["estimate"] for j in joint], atol=0.1)
    np.testing.assert_allclose(
        found[["lower", "upper"]], [j["interval_95"] for j in joint], atol=1.5
    )


@pytest.mark.slow
def test_demo_in_a_fresh_process_prints_the_truth_and_no_noise(demo_blocks):
    margins = msp.fit_margins(demo_blocks, mu="(1 + soi | site)", threshold="auto")
    demo_fit = msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))
    done = subprocess.run(
        [sys.executable, "-m", "pymc_msp", "demo"], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0 and done.stdout.startswith("SIMULATED DATA")
    assert all(line.endswith(" ...") for line in done.stderr.splitlines())
    row = [line.split() for line in done.stdout.splitlines() if line.startswith("range")][-1]
    assert (
        float(row[1]) == pytest.approx(demo_fit.params["range"].item(), rel=1e-3)
        and row[5] == "400"
    )


def test_messages_are_reworded_but_values_are_left():
    message = "Give units='mm' or stations=. In a/units=3.csv, lon=4; missing=[] keeps them."
    flags = "Give --units 'mm' or --stations. In a/units=3.csv, lon=4; --missing none keeps them."
    assert in_flags(message) == flags
    assert in_flags("Use fit.with_tail('open').") == "Use --tail open."
    assert in_flags("Choose with years=(first, last).") == "Choose with --years FIRST-LAST."
