import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.models.design import Design, Formulas
from pymc_msp.models.formulas import Terms

X = np.array([100, 300, 500, 900, 1400, 2000])
ZONE = np.array(list("aabbcc"))


def columns(formula, **data):
    return Terms.parse(formula).evaluate({"x": X, "zone": ZONE} | data, len(X))[0]


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("I(x**2 - 3 * x / 2)", X**2 - 1.5 * X),
        ("np.log(x)", np.log(X)),
        ("{-x // 7 % 5}", -X // 7 % 5),
        ("I(200 < x <= 900)", [0, 1, 1, 1, 0, 0]),
        ("where((zone == 'b') & (x > 600), np.pi, 2**-1)", [0.5, 0.5, 0.5, np.pi, 0.5, 0.5]),
        ("center(maximum(x, 500))", np.maximum(X, 500) - np.maximum(X, 500).mean()),
        # formulaic would rewrite the backticks inside these strings, and find them equal.
        (r"I(x * (1 + ('\\' + '\x60a\x60' == '\\' + ' a ')))", X),
    ],
)
def test_an_expression_has_its_plain_value(formula, wanted):
    (column,) = columns(f"0 + {formula}").values()
    assert column == pytest.approx(wanted)


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "f4"])
@pytest.mark.parametrize(
    "formula", ["I(x**3)", "I(x * x * x)", "x:y:z", "power(x, 3)", "I(x**9 / x**6)"]
)
def test_small_number_types_do_not_wrap(dtype, formula):
    small = X.astype(dtype)
    (column,) = columns(f"0 + {formula}", x=small, y=small, z=small).values()
    assert column == pytest.approx(X**3.0)


def test_whole_numbers_keep_the_names_of_their_categories():
    assert list(columns("C(x // 1000)")) == ["Intercept", "C(x // 1000)[T.1]", "C(x // 1000)[T.2]"]


@pytest.mark.parametrize("name", ["nino3.4", "a b", "scale", "_0", "x*2"])
@pytest.mark.parametrize(
    "formula",
    ["center(`{}`)", "(0 + I(`{}`) | site) + (1 | site)", "(0 + `{}` | site) + (1 | site)"],
)
def test_any_name_can_be_quoted(demo_blocks, name, formula):
    renamed = demo_blocks.rename(soi=name)
    found, wanted = (
        Design.build(blocks, Formulas(formula.format(n), "1", "1", "log")).columns
        for blocks, n in ((renamed, name), (demo_blocks, "soi"))
    )
    assert found == pytest.approx(wanted)


@pytest.mark.parametrize("formula", ["soi + soi**2", "soi^2", "soi*soi", "(1 + soi:soi | site)"])
def test_a_dropped_power_is_told(demo_blocks, formula):
    with pytest.warns(msp.MspWarning) as said:
        msp.fit_margins(demo_blocks, mu=formula)
    assert any("I(soi**2)" in str(w.message) for w in said)


def test_crossing_different_terms_is_no_dropped_power():
    assert not Terms.parse("(a + b)**2 + I(a**2)").cautions


@pytest.mark.parametrize(
    ("formula", "trained", "asked", "wanted", "unseen"),
    [
        ("C(v)", [False, True], [1, 0], [1, 0], 2),
        ("C(v)", [1, 2], [2.0, 1.0], [1, 0], 1.5),
        ("C(v // 10)", [5, 15], [19.0, 3.0], [1, 0], 25),
        ("C(v > 0)", [-1, 1], [3, -3], [1, 0], None),
        ("C(v, levels=['b', 'a'])", ["a", "b"], ["a", "b"], [1, 0], "c"),
        ("v", ["1", "2"], ["2", "1"], [1, 0], 2),
    ],
)
def test_a_category_is_found_or_refused(formula, trained, asked, wanted, unseen):
    terms = Terms.parse(formula).evaluate({"v": np.array(trained)}, 2)[1]
    assert list(terms.evaluate({"v": np.array(asked)}, 2)[0].values())[1].tolist() == wanted
    if unseen is not None:
        with pytest.raises(msp.InputError, match="never saw"):
            terms.evaluate({"v": np.array([unseen])}, 1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x * 9**9**9)", "not finite"),
        ("I('a' * 9**12)", "needs numbers"),
        ("I(x ^ 2)", r"written \*\*"),
        ("I(1 << x)", "may use arithmetic"),
        ("log(x, x)", "takes 1"),
        ("poly(x, 10**9)", "at most 20"),
        ("bs(x, df=10**9)", "at most 100"),
        ("bs(bs(x, df=4), df=4)", "spline"),
        ("center(x, _state=1)", "may use arithmetic"),
        ("(x + zone)**999999", "1 to 6 times"),
        ("*".join(f"a{k}" for k in range(40)), "more than 500 terms"),
        ("x" + " + x" * 999, "longer than"),
        (":".join(f"bs(x, df={90 + k})" for k in range(3)), "past the limit"),
    ],
)
def test_costly_formulas_are_refused(formula, message):
    before = X.copy()
    with pytest.raises(msp.InputError, match=message):
        columns(formula)
    assert (before == X).all()


def test_a_yearly_covariate_may_have_a_named_index(record):
    daily = record("2000", "2002-12-31", sites=("a", "b"))
    gmst = pd.Series([0.1, 0.2, 0.3], pd.Index([2000, 2001, 2002], name="year"))
    both = pd.DataFrame({"a": gmst, "b": gmst}).rename_axis(columns="gauge")
    blocks = msp.make_blocks(daily, covariates={"gmst": gmst, "both": both})
    assert blocks["gmst"].values.tolist() == blocks["both"].values[:, 1].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.slow
def test_fuzzed_formulas_and_saved_fits_end_in_a_fit_or_our_error(tmp_path):
    def capped():
        resource.setrlimit(resource.RLIMIT_CPU, (240, 240))
        resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))

    script = Path(__file__).with_name("fuzzing.py")
    run = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, preexec_fn=capped
    )
    assert run.returncode == 0, run.stderr[-3000:]
    counts = json.loads(run.stdout.splitlines()[-1])
    assert counts.pop("side effects") == []
    assert min(counts.values()) > 20, counts
