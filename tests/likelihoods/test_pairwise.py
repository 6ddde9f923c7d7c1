import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_msp.likelihoods import jit, vector_math
from pymc_msp.likelihoods.pairwise import Law, Pairwise
from pymc_msp.spatial.pairs import Pairs

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)
ONE_PAIR = Pairs(np.array([0]), np.array([1]), np.ones(1))
# From very strong dependence to very weak.
CASES = [
    *((Law.HUSLER_REISS, a, 1.0) for a in (0.02, 1.0, 25.0)),
    *((Law.SCHLATHER, c, 1.0) for c in (1e-6, 0.4, 1.0)),
    *((Law.EXTREMAL_T, c, df) for c, df in [(1e-5, 3.5), (0.4, 0.6), (0.01, 60.0), (1.0, 12.0)]),
]
POINTS = [(0.9, 1.1), (0.3, 7.0), (40.0, 25.0)]


def student(x, n):
    tail = mp.betainc(n / 2, 0.5, 0, n / (n + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def exponent(law, z1, z2, p, df):
    """V in the textbook's form, written apart from the package's."""
    if law is Law.HUSLER_REISS:
        return sum(mp.ncdf(p / 2 + mp.log(b / a) / p) / a for a, b in [(z1, z2), (z2, z1)])
    rho = 1 - p
    if law is Law.SCHLATHER:
        return (1 / z1 + 1 / z2) * (1 + mp.sqrt(1 - 2 * (rho + 1) * z1 * z2 / (z1 + z2) ** 2)) / 2
    scale = mp.sqrt((df + 1) / (1 - rho**2))
    terms = [(z1, z2), (z2, z1)]
    return sum(student(scale * ((b / a) ** (1 / df) - rho), df + 1) / a for a, b in terms)


def one_term(law, x1, x2, p, df):
    sums = Pairwise(law, ONE_PAIR, np.ones((1, 2))).sums(np.array([[x1, x2]]), [p], df)
    return np.array([sums.value[0], *sums.by_x[0], sums.by_pair[0], sums.by_df[0]])


@pytest.mark.parametrize(("law", "p", "df"), CASES)
def test_density_is_the_mixed_derivative_of_the_distribution_function(law, p, df):
    for z in POINTS if p != 0.02 else [(0.9, 1.1), (40.0, 25.0)]:
        with mp.workdps(180 if p == 0.02 else 60):
            args = mp.mpf(p), mp.mpf(df)
            density = mp.diff(
                lambda a, b, args=args: mp.exp(-exponent(law, a, b, *args)), z, (1, 1)
            )
            measure = float(exponent(law, *map(mp.mpf, z), *args))
            wanted = float(mp.log(density))
        assert one_term(law, *np.log(z), p, df)[0] == pytest.approx(wanted, rel=1e-9)
        assert law.exponent(*z, p, df) == pytest.approx(measure, rel=1e-9)


@pytest.mark.parametrize(("law", "p", "df"), CASES)
def test_gradient_matches_finite_differences(law, p, df):
    for z in POINTS:
        at = np.array([*np.log(z), p, df])
        scale = np.array([1, 1, p, df])
        differences = [
            (one_term(law, *(at + h))[0] - one_term(law, *(at - h))[0]) / 2e-5
            for h in np.diag(1e-5 * scale)
        ]
        assert one_term(law, *at)[1:] * scale == pytest.approx(differences, rel=2e-6, abs=1e-6)


def network(law, sites=6, blocks=11):
    rng = np.random.default_rng(3)
    first, second = np.triu_indices(sites, 1)
    pairs = Pairs(first, second, rng.uniform(0.5, 2, len(first)))[:]
    parameter = np.geomspace(*((0.05, 20) if law is Law.HUSLER_REISS else (1e-4, 1)), len(pairs))
    presence = 1.0 * (rng.random((blocks, sites)) > 0.2)
    return Pairwise(law, pairs, presence), rng.gumbel(size=(blocks, sites)), parameter


@pytest.mark.parametrize("law", Law)
def test_op_matches_the_plain_graph_and_has_second_derivatives(law):
    likelihood, x0, p0 = network(law, sites=4, blocks=5)
    rng = np.random.default_rng(0)
    dx, dp = rng.normal(size=x0.shape), p0 * rng.normal(size=p0.shape) / 2
    x, p, outputs = pt.dmatrix(), pt.dvector(), []
    for value in (likelihood.expression(x, p, 3.5), likelihood.graph(x, p, np.float64(3.5))):
        by_x, by_p = pt.grad(value, [x, p])
        outputs += [value, by_x, by_p, *pt.grad((by_x * dx).sum() + (by_p * dp).sum(), [x, p])]
    results = pytensor.function([x, p], outputs, mode=PYTHON)(x0, p0)
    for fused, plain in zip(results[:5], results[5:], strict=True):
        assert fused == pytest.approx(plain, rel=1e-7, abs=1e-8)

    up, down = (likelihood.sums(x0 + h * dx, p0 + h * dp, 3.5) for h in (1e-6, -1e-6))
    assert results[3] == pytest.approx((up.by_x - down.by_x) / 2e-6, rel=1e-5, abs=1e-4)
    assert results[4] == pytest.approx((up.by_pair - down.by_pair) / 2e-6, rel=1e-5, abs=1e-4)


def test_a_gap_adds_nothing_whatever_it_holds():
    likelihood, x, parameter = network(Law.HUSLER_REISS)
    with_nan = likelihood.sums(np.where(likelihood.presence > 0, x, np.nan), parameter)
    assert with_nan.value.tolist() == likelihood.sums(x, parameter).value.tolist()
    assert not with_nan.by_x[likelihood.presence == 0].any()


def test_the_sum_does_not_depend_on_the_number_of_threads(monkeypatch):
    likelihood, x, parameter = network(Law.EXTREMAL_T, sites=70, blocks=50)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(jit, "thread_count", lambda threads=threads: threads)
        results.append(likelihood.sums(x, parameter, 2.0))
    for one, many in zip(*results, strict=True):
        np.testing.assert_array_equal(one, many)


@pytest.mark.parametrize(("p", "df"), [(np.nan, 3.0), (0.0, 3.0), (0.5, 500.0)])
def test_impossible_parameters_give_minus_infinity(p, df):
    likelihood = Pairwise(Law.EXTREMAL_T, ONE_PAIR, np.ones((1, 2)))
    nu = pt.dscalar()
    value = likelihood.expression(np.array([[0.1, 0.5]]), np.array([p]), nu)
    assert pytensor.function([nu], [value, pt.grad(value, nu)], mode=PYTHON)(df) == [-np.inf, 0]


def test_vector_math_matches_the_c_library():
    x = np.linspace(-299, 299, 501)
    assert [vector_math.exp(v) for v in x] == pytest.approx(np.exp(x), rel=2e-14)
    assert [vector_math.log(v) for v in np.exp(x)] == pytest.approx(x, rel=1e-15, abs=1e-15)
    assert np.isnan([vector_math.log(v) for v in (0.0, -1.0, np.nan)]).all()
