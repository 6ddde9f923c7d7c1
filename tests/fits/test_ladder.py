import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.fits import ladder
from validation import later, runs
from validation.weather import KINDS, weather

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.mark.slow
@pytest.mark.parametrize("xi", ["1", "(1 | site)"])
@pytest.mark.parametrize("network", runs.SEASONS)
def test_real_maxima_pass_the_levels_as_often_as_they_should(shared, network, xi):
    for season, blocks in runs.real_blocks(shared / "data", network).items():
        found = runs.against_the_record(blocks, xi)
        assert abs(found["2"] - 1) <= 0.1, season
        assert abs(found["10"] - 1) <= 0.25, season
        # With a ξ for each site, even the maxima's own fit is passed too often in two seasons.
        assert found["50"] <= (1.3 if xi == "1" else max(1.3, found["maxima's 50"])), season
        assert abs(found["ξ"] - found["maxima's ξ"]) <= 0.05, season
        assert found["default warns"] or network != "trentino_tmax"


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow) if k == "totals" else k for k in KINDS]
)
def test_the_default_warns_of_runs_and_auto_finds_the_true_levels(kind):
    errors = []
    for seed in range(4):
        case = weather(kind, seed)
        default, fit = (msp.fit_margins(case.blocks, xi="1", threshold=t) for t in (0.98, "auto"))
        assert ('threshold="auto"' in " ".join(default.notes)) == (kind != "showers")
        assert not runs.disagrees(fit)
        errors.append(((msp.return_level(fit, 2) - case.level(2)) / case.sigma).mean())
    assert abs(np.mean(errors)) < 0.2


def test_the_fit_says_what_it_chose_and_equals_that_rule():
    blocks = weather("showers", 1).blocks
    # Every storm has an echo four days later, which the first rules count as another.
    blocks["daily"] = np.fmax(blocks["daily"], 0.999 * blocks["daily"].shift(day=4))
    fit = msp.fit_margins(blocks, xi="1", threshold="auto")
    table = fit.threshold_choice
    assert table.index[table["chosen"]].tolist() == [repr(fit.threshold)]
    assert table["agrees"].argmax() == table["chosen"].argmax() > 0
    assert table.attrs["reason"] in repr(fit)
    assert msp.fit_margins(blocks, xi="1", threshold=fit.threshold).params.equals(fit.params)
    ax = msp.plots.threshold_choice(fit)
    (mark,) = (line for line in ax.lines if line.get_label() == "Chosen")
    assert mark.get_xdata()[0] == 0.5 + table["gap"][table["chosen"]].item()


def test_auto_falls_back_on_the_maxima_and_drops_sites_once():
    blocks = weather("showers", 0, sites=4).blocks
    # Every season is one long event, which no run length can cut in two.
    blocks["daily"] = blocks["daily"] * 0 + blocks["maxima"]
    assert msp.fit_margins(blocks, xi="1", threshold="auto").threshold == msp.Largest(1)
    assert msp.fit_margins(blocks[["maxima"]], xi="1", threshold="auto").threshold == msp.Largest(1)
    blocks = weather("storms", 0, sites=4).blocks
    blocks["daily"][:, 0], blocks["maxima"][:, 0] = 0, 0
    with pytest.raises(msp.InputError, match="s0: all values are zero"):
        msp.fit_margins(blocks, threshold="auto")
    with pytest.warns(msp.MspWarning, match="Left out") as said:
        assert (
            msp.fit_margins(blocks, xi="1", threshold="auto", bad_sites="drop").blocks.sizes["site"]
            == 3
        )
    assert len(said) == 1


def test_faults_are_named(demo_fit):
    with pytest.raises(msp.InputError, match="did not choose"):
        _ = demo_fit.threshold_choice
    with pytest.raises(msp.InputError, match="Only fit_margins takes 'auto'"):
        msp.checks.extremal_index(demo_fit.blocks, "auto")


def test_daily_records_are_kept_where_they_can_be(demo_blocks, california_blocks):
    for xi in ("1", "(1 | site)"):
        demo, california = (
            msp.fit_margins(blocks, "(1 + soi | site)", xi=xi, threshold="auto").threshold
            for blocks in (demo_blocks, california_blocks)
        )
        assert isinstance(demo, msp.Peaks) and isinstance(california, msp.Peaks)


def test_a_rule_that_keeps_less_than_the_maxima_is_not_taken():
    for seed in range(12):
        fit = msp.fit_margins(weather("flow", seed).blocks, xi="1", threshold="auto")
        table = fit.threshold_choice
        assert table["per_block"][table["chosen"]].item() >= 1


def test_the_threshold_follows_the_location():
    blocks = weather("storms", 1, sites=6, trend=4).blocks
    for mu, trend in (("(1 | site)", 0), ("gmst + (1 | site)", 4)):
        fit = msp.fit_margins(
            blocks if trend else weather("storms", 1).blocks, mu, xi="1", threshold="auto"
        )
        level = fit.threshold.q.by_cell(fit.blocks["maxima"])
        assert (level[-1] - level[0]).mean() == pytest.approx(13 * trend, rel=0.25)
        assert ("following μ" in fit.choices["threshold"]) == bool(trend)


def test_minima_choose_as_their_negated_maxima_do():
    blocks = weather("heat", 1, sites=4, trend=3).blocks
    high, low = (
        msp.fit_margins(b, "gmst + (1 | site)", xi="1", threshold="auto")
        for b in (blocks, blocks.assign_attrs(tail="lower"))
    )
    assert high.params.equals(low.params) and high.threshold != msp.Largest(1)


def test_under_warming_the_trend_is_that_of_the_maxima(shared, monkeypatch):
    blocks = later.real_blocks("trentino_tmax", "MAM")

    def trend(rule):
        fit = msp.fit_margins(blocks, later.WARMING, xi="1", threshold=rule)
        return float(fit.params["mu_gmst"])

    assert trend("auto") == pytest.approx(trend(msp.Largest(1)), rel=0.1)
    monkeypatch.setattr(ladder, "TREND_TOLERANCE", np.inf)
    assert trend("auto") != pytest.approx(trend(msp.Largest(1)), rel=0.1)


@pytest.mark.slow
def test_daily_records_beat_the_maxima_unless_chance_counts_against_them(monkeypatch):
    cases = [weather("storms", seed) for seed in range(40)]

    def error(rule):
        fits = (msp.fit_margins(case.blocks, xi="1", threshold=rule) for case in cases)
        pairs = zip(fits, cases, strict=True)
        return np.linalg.norm([(msp.return_level(f, 50) - c.level(50)) / c.sigma for f, c in pairs])

    auto = error("auto")
    assert auto < 0.95 * error(msp.Largest(1))
    for name, strict in (("SHAPE_BY_CHANCE", 0), ("TAIL_BY_CHANCE", ladder.TAIL_TOLERANCE)):
        with monkeypatch.context() as patch:
            patch.setattr(ladder, name, strict)
            assert error("auto") > auto
