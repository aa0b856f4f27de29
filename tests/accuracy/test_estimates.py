"""The error estimate against manufactured solutions, which NumPy evaluates apart from the solver."""

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.accuracy.estimate import estimate_error

DRAWS = 240


def draw(seed):
    """A problem in random units, the true value of each report entry, and options."""
    rng = np.random.default_rng(seed)
    count = rng.choice([1, 2, 3], p=[0.42, 0.5, 0.08])
    length, amplitude, stiffness = 10.0 ** rng.uniform(-9, 9, 3)
    spans, lows = length * rng.uniform(0.5, 2, count), length * rng.uniform(-2, 2, count)
    domain = fd.Domain(**{name: (low, low + span) for name, low, span in zip("xyz", lows, spans)})
    waves, rates, phase = rng.uniform(-9, 9, count) / count, rng.uniform(-2, 2, count), rng.uniform(0, 6)
    kind = rng.choice(["wave", "peak", "layer", "root"] if count < 3 else ["wave"])
    center, sharpness = rng.uniform(0.2, 0.8, count), 10 ** rng.uniform(0.5, 3.5 - count)

    def unit(points):
        return [(x - low) / span for x, low, span in zip(points, lows, spans)]

    def exact(*points):
        t = unit(points)
        value = np.sin(sum(k * s for k, s in zip(waves, t)) + phase) * np.exp(sum(k * s for k, s in zip(rates, t)))
        if kind == "peak":
            value = value + 1 / (1 + sharpness * sum((s - c) ** 2 for s, c in zip(t, center)))
        elif kind == "layer":
            value = value + np.exp(-sharpness * t[0])
        elif kind == "root":
            value = value + (sum(t) + 1 / sharpness**2) ** 2.5
        return amplitude * value

    u, t = domain.unknown("u"), unit(domain.coordinates)
    g, k = exact(*domain.coordinates), stiffness * (1 + rng.choice([0, 0.7]) * np.sin(3 * t[0] + 2 * t[-1]))
    drift, reaction, cubic = rng.choice([0, 1], 3, p=[0.6, 0.4]) * rng.uniform(0, [8, 30, 1])

    def operator(f):
        lower = drift * length * f.diff("x") + reaction * f + cubic * f**3 / amplitude**2
        return -fd.div(k * fd.grad(f)) + stiffness / length**2 * lower

    sides = [lambda f: f, fd.dn, lambda f: length * fd.dn(f) + 2 * f]
    chosen = {side: sides[0 if side == "x_min" else rng.integers(3)] for side in domain.sides}
    point = lows + spans * rng.uniform(0, 1, count)
    place, step = dict(zip("xyz", point)), 1e-30j * spans * (np.arange(count) == 0)
    report = {"value": fd.at(u, **place), "slope": fd.at(u.diff("x"), **place)} if rng.random() < 0.7 else {}
    truths = {"value": exact(*point), "slope": exact(*(point + step)).imag / step[0].imag}
    options = {"tol": 10 ** rng.uniform(-10 + count, -3)}
    if count < 3 and rng.random() < 0.2:
        options = {
            "tol": 10 ** rng.uniform(-6, -3),
            **rng.choice([{"order": 4}, {"order": 6}, {"scheme": "funicular"}]),
        }
    problem = fd.Problem(
        [operator(u) == operator(g)], {side: [f(u) == f(g)] for side, f in chosen.items()}, report=report
    )
    return problem, exact, truths, options


@pytest.mark.parametrize("seed", [*range(DRAWS), 1080])
def test_true_error_is_within_three_times_the_reported_one(seed):
    problem, exact, truths, options = draw(seed)
    try:
        solution, tol = problem.solve(**options), options["tol"]
    except fd.ToleranceError as error:
        solution, tol = error.solution, np.inf
    count = len(problem.domain.names)
    lines = [np.linspace(*ends, (997, 61, 13)[count - 1]) for ends in problem.domain.bounds]
    points = np.meshgrid(*lines, indexing="ij", sparse=True)
    field = exact(*points)
    if not solution.results:
        miss = np.abs(solution.evaluate("u", **dict(zip("xyz", points))) - field).max()
        assert miss <= 3 * solution.errors["u"]
        assert miss <= 3 * tol * np.abs(field).max()
    sizes = {"value": np.abs(field).max(), "slope": np.abs(np.gradient(field, lines[0], axis=0)).max()}
    for name, result in solution.results.items():
        miss = abs(result.value - truths[name])
        assert miss <= 3 * result.error
        assert miss <= 3 * tol * max(abs(truths[name]), 1e-3 * sizes[name])


@pytest.mark.parametrize("ratio", [0.01, 0.25, 0.5, 0.7, 0.85])
def test_estimate_covers_the_rest_of_a_geometric_series(ratio):
    changes = [ratio**k for k in range(4)]
    assert estimate_error(changes, ratio, 0.0) >= changes[-1] * ratio / (1 - ratio)


def test_a_value_that_stands_still_by_accident_is_not_trusted():
    assert estimate_error([1e-3, 0.0], 0.25, 1e-16) >= 1e-3 * 0.25**2


@pytest.mark.parametrize("count", [70, 300])
def test_noisy_measured_data(count):  # SciPy integrates the same spline exactly
    from scipy.interpolate import CubicSpline

    load = 1 + 0.05 * np.random.default_rng(count).standard_normal(count)
    twice, u = CubicSpline(np.linspace(0, 1, count), load).antiderivative(2), fd.Domain(x=(0, 1)).unknown("u")
    result = (
        fd.Problem([u.diff("x", 2) == load], {"default": [u == 0]}, report={"it": fd.at(u, x=0.4)})
        .solve()
        .results["it"]
    )
    assert abs(result.value - (twice(0.4) - 0.4 * twice(1))) <= 3 * result.error
