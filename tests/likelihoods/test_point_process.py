import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from pymc_msp.data.exceedances import Exceedances
from pymc_msp.likelihoods import gev
from pymc_msp.likelihoods.point_process import PointProcess

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)


def cell(level, exposure, values, largest=0):
    arrays = (np.array([[v]]) for v in (float(level), float(exposure), len(values)))
    return PointProcess(Exceedances(*arrays, np.array(values, float), largest))


def precise(level, exposure, values):
    def loglik(mu, sigma, xi):
        def log_t(y):
            z = (y - mu) / sigma
            return -mp.log1p(xi * z) / xi if xi else -z

        points = sum((1 + xi) * log_t(y) - mp.log(sigma) for y in values)
        return points - exposure * mp.exp(log_t(level))

    return loglik


def derivatives(function):
    """Value, gradient and Hessian of a PyTensor expression in (μ, σ, ξ)."""
    theta, direction = pt.dvector(), pt.dvector()
    value = function(*(theta[k].reshape((1, 1)) for k in range(3)))
    gradient = pt.grad(value, theta)
    outputs = [value, gradient, pt.grad((gradient * direction).sum(), theta)]
    compiled = pytensor.function([theta, direction], outputs, mode=PYTHON)
    return lambda at: (*compiled(at, np.zeros(3))[:2], [compiled(at, d)[2] for d in np.eye(3)])


def test_partly_observed_blocks():
    assert cell(30, 1.5, [35, 50]).jets(30, 10, 0.1)[0, 0, 0] == pytest.approx(-8.647399, abs=1e-6)


@pytest.mark.parametrize("xi", [0.0, 1e-12, -1e-12])
def test_gumbel_limit(xi):
    jet = cell(45, 1, [45]).jets(30, 5, xi)[0, 0]
    assert jet[[0, 3, 9]] == pytest.approx([-4.659225, 1.275958, -9.112021], abs=1e-6)


@pytest.fixture(scope="module")
def compiled():
    process = cell(28, 0.93, [31, 35, 50])
    return process, derivatives(process.expression), derivatives(process.graph)


@pytest.mark.parametrize(
    "xi", [-0.4, -0.016, -1e-5, 0.0, 1e-9, 1e-3, 0.0021, 0.0149, 0.0151, 0.06, 0.9]
)
def test_kernel_op_and_graph_match_high_precision_differences(compiled, xi):
    process, op, graph = compiled
    theta, unit = (30.0, 10.0, xi), np.eye(3, dtype=int)
    with mp.workdps(60):
        function = precise(28, mp.mpf(0.93), [31, 35, 50])
        orders = [0 * unit[0], *unit, *(i + j for i in unit for j in unit)]
        wanted = [float(mp.diff(function, theta, order.tolist())) for order in orders]
    jet = process.jets(*theta)[0, 0]
    for got in ([jet[:4], jet[gev.JET_HESSIAN[:3, :3]]], op(theta), graph(theta)):
        assert np.concatenate([np.ravel(part) for part in got]) == pytest.approx(wanted, rel=1e-9)


@pytest.fixture(scope="module")
def above():
    process = cell(30, 1, [60])
    return derivatives(process.expression), derivatives(process.graph)


@pytest.mark.parametrize("theta", [(30, 5, -0.25), (45, 5, 0.5), (30, -1, 0.1)])
def test_outside_the_support_there_is_no_nan(above, theta):
    for function in above:
        value, gradient, _ = function(theta)
        assert value == -np.inf
        assert np.isfinite(gradient).all()


def test_a_threshold_above_the_upper_end_costs_nothing():
    process = cell(60, 1, [])
    assert gev.rates_of(60, 30, 5, -0.25) == 0  # minus the log cdf
    assert (process.jets(30, 5, -0.25) == 0).all()
    gev_at = (pt.as_tensor(np.array([[v]])) for v in (30.0, 5.0, -0.25))
    assert process.graph(*gev_at).eval(mode=PYTHON) == 0


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.2])
def test_frechet_transform_matches_scipy(xi):
    y = np.array([20.0, 30.0, 55.0])
    z = 1 / gev.rates_of(y, 30, 10, xi)
    assert -1 / z == pytest.approx(stats.genextreme.logcdf(y, -xi, 30, 10))
    assert gev.from_frechet(z, 30, 10, xi) == pytest.approx(y)


@pytest.mark.parametrize("largest", [0, 1, 3])
def test_expected_information_matches_simulation(largest):
    n, theta, exposure = 200_000, (30.0, 10.0, 0.1), 0.9
    arrivals = np.random.default_rng(0).exponential(size=(n, 16)).cumsum(1)
    y = gev.from_frechet(exposure / arrivals, *theta)
    kept = np.broadcast_to(np.arange(16) < largest, y.shape) if largest else y > 23
    level = y[:, [largest - 1]] if largest else np.full((n, 1), 23.0)
    data = Exceedances(level, np.full((n, 1), exposure), kept.sum(1)[:, None], y[kept], largest)
    jets = PointProcess(data).jets(*theta)[:, 0, 1:]
    expected = cell(23, exposure, [], largest).expected_jets(*theta)[0, 0, 1:]
    assert (np.abs(jets.mean(0) - expected) < 4.5 * jets.std(0) / np.sqrt(n)).all()
