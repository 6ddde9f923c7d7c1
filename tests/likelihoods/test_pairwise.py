import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_msp import jit
from pymc_msp.likelihoods import vector_math
from pymc_msp.likelihoods.inverted import InvertedLaw
from pymc_msp.likelihoods.max_stable import ExtremalTLaw, HuslerReissLaw, SchlatherLaw
from pymc_msp.likelihoods.mixture import MixtureLaw
from pymc_msp.likelihoods.pairwise import Pairwise, for_pairs
from pymc_msp.spatial.pairs import Pairs

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)
ONE_PAIR = Pairwise(Pairs(np.array([0]), np.array([1]), np.ones(1)), np.ones((1, 2)))
BASES = [HuslerReissLaw(1.0), SchlatherLaw(0.4), ExtremalTLaw(0.3, 3.5)]
FADING = [
    *map(InvertedLaw, BASES),
    *(MixtureLaw(BASES[k], InvertedLaw(BASES[k - 1]), w) for k, w in enumerate((0.2, 0.6, 0.95))),
    MixtureLaw(HuslerReissLaw(0.05), SchlatherLaw(1e-4), 0.5),
    MixtureLaw(InvertedLaw(HuslerReissLaw(0.2)), InvertedLaw(HuslerReissLaw(9.0)), 0.7),
]
# From very strong dependence to very weak.
CASES = [
    *(HuslerReissLaw(a) for a in (0.02, 1.0, 25.0)),
    *(SchlatherLaw(c) for c in (1e-6, 0.4, 1.0)),
    *(ExtremalTLaw(c, df) for c, df in [(1e-5, 3.5), (0.4, 0.6), (0.01, 60.0), (1.0, 12.0)]),
    *FADING,
]
POINTS = [(0.9, 1.1), (0.3, 7.0), (40.0, 25.0)]


def student(x, n):
    tail = mp.betainc(n / 2, 0.5, 0, n / (n + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def cdf(law, z1, z2):
    """The distribution function in the textbook's form, written apart from the package's."""
    if isinstance(law, MixtureLaw):
        w = mp.mpf(law.weight)
        return cdf(law.first, z1 / w, z2 / w) * cdf(law.second, z1 / (1 - w), z2 / (1 - w))
    if isinstance(law, InvertedLaw):
        u, v = mp.exp(-1 / z1), mp.exp(-1 / z2)
        return u + v - 1 + cdf(law.base, -1 / mp.log(1 - u), -1 / mp.log(1 - v))
    p, terms = mp.mpf(law.arguments[0]), [(z1, z2), (z2, z1)]
    if isinstance(law, HuslerReissLaw):
        return mp.exp(-sum(mp.ncdf(p / 2 + mp.log(b / a) / p) / a for a, b in terms))
    rho = 1 - p
    if isinstance(law, SchlatherLaw):
        root = mp.sqrt(1 - 2 * (rho + 1) * z1 * z2 / (z1 + z2) ** 2)
        return mp.exp(-(1 / z1 + 1 / z2) * (1 + root) / 2)
    df = mp.mpf(law.df)
    scale = mp.sqrt((df + 1) / (1 - rho**2))
    return mp.exp(-sum(student(scale * ((b / a) ** (1 / df) - rho), df + 1) / a for a, b in terms))


def one_term(law, x1, x2, *arguments):
    law = for_pairs(law.with_arguments(arguments or law.arguments), np.atleast_1d)
    sums = ONE_PAIR.sums(law, np.array([[x1, x2]]))
    return np.hstack([sums.value, sums.by_x[0], *sums.by_argument])


@pytest.mark.parametrize("law", CASES, ids=repr)
def test_density_is_the_mixed_derivative_of_the_distribution_function(law):
    strong = law == HuslerReissLaw(0.02)
    points = [POINTS[0], POINTS[2]] if strong else POINTS
    for z in [*points, (0.02, 0.03), (0.03, 1e4)] if isinstance(law, MixtureLaw) else points:
        with mp.workdps(180 if strong else 60):
            wanted = float(mp.log(mp.diff(lambda a, b: cdf(law, a, b), z, (1, 1))))
            below, (u, v) = cdf(law, *map(mp.mpf, z)), (mp.exp(-1 / mp.mpf(one)) for one in z)
            either, both = float(1 - below), float(1 - u - v + below)
        assert one_term(law, *np.log(z))[0] == pytest.approx(wanted, rel=1e-8)
        assert law.either(1 / z[0], 1 / z[1]) == pytest.approx(either, rel=1e-9)
        assert law.both(1 / z[0], 1 / z[1]) == pytest.approx(both, rel=1e-8)


@pytest.mark.parametrize("law", CASES, ids=repr)
def test_gradient_matches_finite_differences(law):
    for z in POINTS:
        at, scale = np.array([*np.log(z), *law.arguments]), np.array([1, 1, *law.arguments])
        differences = [
            (one_term(law, *(at + h))[0] - one_term(law, *(at - h))[0]) / 2e-5
            for h in np.diag(1e-5 * scale)
        ]
        assert one_term(law, *at)[1:] * scale == pytest.approx(differences, rel=2e-6, abs=1e-6)


def network(law, sites=6, blocks=11):
    rng = np.random.default_rng(3)
    first, second = np.triu_indices(sites, 1)
    pairs = Pairs(first, second, rng.uniform(0.5, 2, len(first)))[:]
    law = for_pairs(law, lambda a: a * np.geomspace(0.2, 2.4, len(pairs)))
    presence = 1.0 * (rng.random((blocks, sites)) > 0.2)
    return Pairwise(pairs, presence), rng.gumbel(size=(blocks, sites)), law


@pytest.mark.parametrize(
    "law",
    [
        *BASES[:2],
        FADING[0],
        *(pytest.param(w, marks=pytest.mark.slow) for w in (BASES[2], FADING[4])),
    ],
    ids=repr,
)
def test_op_matches_the_plain_graph_and_has_second_derivatives(law):
    terms, x0, law = network(law, sites=4, blocks=5)
    rng, p0 = np.random.default_rng(0), law.arguments[0]
    dx, dp = rng.normal(size=x0.shape), p0 * rng.normal(size=p0.shape) / 2
    x, p, outputs = pt.dmatrix(), pt.dvector(), []

    def at(first):
        return law.with_arguments([first, *map(np.float64, law.arguments[1:])])

    for value in (terms.expression(at(p), x), terms.graph(at(p), x)):
        outputs += [value, *pt.grad(value, [x, p])]
    outputs += pt.grad((outputs[1] * dx).sum() + (outputs[2] * dp).sum(), [x, p])
    results = pytensor.function([x, p], outputs, mode=PYTHON)(x0, p0)
    for fused, plain in zip(results[:3], results[3:6], strict=True):
        assert fused == pytest.approx(plain, rel=1e-7, abs=1e-8)

    up, down = (terms.sums(at(p0 + h * dp), x0 + h * dx) for h in (1e-6, -1e-6))
    by_pair = (up.by_argument[0] - down.by_argument[0]) / 2e-6
    assert results[6] == pytest.approx((up.by_x - down.by_x) / 2e-6, rel=1e-5, abs=1e-4)
    assert results[7] == pytest.approx(by_pair, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("law", [BASES[2], FADING[2], FADING[3]], ids=repr)
def test_block_scores_and_curvatures_hold_in_a_long_record(law):
    terms, x, law = network(law, sites=4, blocks=150)
    directions = [np.asarray(a)[..., None] for a in law.arguments]
    up, down = (law.with_arguments([a * k for a in law.arguments]) for k in (1 + 1e-6, 1 - 1e-6))
    wanted = (terms.sums(up, x).value - terms.sums(down, x).value) / 2e-6
    assert terms.sums(law, x, directions).scores[:, 0] == pytest.approx(wanted, rel=1e-5, abs=1e-6)
    moved = 1e-5 * (np.arange(4) == 0)
    wanted = (terms.sums(law, x + moved).by_x - terms.sums(law, x - moved).by_x) / 2e-5
    ((_, own, mixed),) = terms.curvatures(law, x)
    assert np.column_stack([own[:, 0], *mixed[:3]]) == pytest.approx(wanted, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("law", [BASES[0], FADING[0], FADING[3]], ids=repr)
def test_a_gap_adds_nothing_whatever_it_holds(law):
    terms, x, law = network(law)
    with_nan = terms.sums(law, np.where(terms.presence > 0, x, np.nan))
    assert with_nan.value.tolist() == terms.sums(law, x).value.tolist()
    assert not with_nan.by_x[terms.presence == 0].any()


def test_the_sum_does_not_depend_on_the_number_of_threads(monkeypatch):
    terms, x, law = network(BASES[2], sites=70, blocks=50)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(jit, "thread_count", lambda threads=threads: threads)
        sums = terms.sums(law, x)
        results.append(np.hstack([sums.value, sums.by_x.ravel(), *sums.by_argument]))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(("p", "df"), [(np.nan, 3.0), (0.0, 3.0), (0.5, 500.0)])
def test_impossible_parameters_give_minus_infinity(p, df):
    nu = pt.dscalar()
    value = ONE_PAIR.expression(ExtremalTLaw(np.array([p]), nu), np.array([[0.1, 0.5]]))
    assert pytensor.function([nu], [value, pt.grad(value, nu)], mode=PYTHON)(df) == [-np.inf, 0]


def test_vector_math_matches_the_c_library():
    x = np.linspace(-299, 299, 501)
    assert [vector_math.exp(v) for v in x] == pytest.approx(np.exp(x), rel=2e-14)
    assert [vector_math.log(v) for v in np.exp(x)] == pytest.approx(x, rel=1e-15, abs=1e-15)
    assert np.isnan([vector_math.log(v) for v in (0.0, -1.0, np.nan)]).all()
