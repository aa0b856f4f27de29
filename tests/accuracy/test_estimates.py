"""The error estimate against closed forms, which NumPy and SciPy evaluate apart from the solver."""

import numpy as np
import pytest

import fdsolver as fd
from fdsolver.accuracy.estimate import Evidence, Trend, estimate_error
from tests.accuracy.families import FAMILIES, run

SEEDS = {"smooth": [*range(240), 1080], "short_waves": range(12), "hidden_well": range(8), "rippled_side": range(10)}
DRAWS = [(family, seed) for family in FAMILIES for seed in SEEDS.get(family, range(25))]


@pytest.mark.parametrize(("family", "seed"), DRAWS)
def test_each_draw_is_answered_within_three_times_its_reported_error(family, seed):
    trial = run(family, seed)
    assert not trial.refusal
    assert trial.ratio <= 3
    assert trial.excess <= 3


@pytest.mark.parametrize("family", ["smooth", "narrow_source", "singular_end", "singular_inside", "faint_cone"])
@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_of_values_outside_the_report(family, seed):
    draw = FAMILIES[family](np.random.default_rng(seed))
    solution, rng = draw.problem.solve(**draw.options), np.random.default_rng(seed)
    points = {name: rng.uniform(*ends, 200) for name, ends in zip(solution.domain.names, solution.domain.bounds)}
    misses = np.abs(solution.evaluate("u", **points) - draw.field(*points.values()))
    assert misses.max() <= 3 * solution.estimate("u", **points).max() < np.inf


@pytest.mark.parametrize("ratio", [0.01, 0.25, 0.5, 0.7, 0.85])
def test_estimate_covers_the_rest_of_a_geometric_series(ratio):
    changes = [ratio**k for k in range(4)]
    assert estimate_error(Evidence(changes), Trend(ratio)) >= changes[-1] * ratio / (1 - ratio)


def test_a_value_that_stands_still_by_accident_is_not_trusted():
    assert estimate_error(Evidence([1e-3, 0.0], 1e-16), Trend(0.25)) >= 1e-3 * 0.25**2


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
