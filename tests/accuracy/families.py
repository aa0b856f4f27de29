"""Seeded families of problems on which successive grids can agree and still be wrong.

Every true value is a closed form, which NumPy or SciPy evaluates apart from the solver. For more seeds than the tests
take, and for the figures of the manual, run ``python -m tests.accuracy.families [SEEDS [FAMILY ...]]``.
"""

import re
import sys
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import fdsolver as fd
from fdsolver.expressions.calculus import expand

LINE, SQUARE = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}


class Draw(NamedTuple):
    """A problem, the true value of each result or the true field, and the options."""

    problem: fd.Problem
    truths: dict
    options: dict
    field: object = None


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def manufactured(rng, exact, bounds, tol, energy=False, **options):
    """Poisson's equation for a solution that works on arrays and on expressions, reported at a point or not at all."""
    domain = fd.Domain(**bounds)
    u, g = domain.unknown("u"), exact(*domain.coordinates)
    point = rng.uniform(0.02, 0.98, len(bounds))
    report = {"value": fd.at(u, **dict(zip(bounds, point)))} if rng.random() < 0.75 else {}
    physics = {"equations": [fd.laplacian(u) == expand(fd.laplacian(g))]}
    if energy:
        physics = {"energy": fd.dot(fd.grad(u), fd.grad(u)) / 2 + fd.laplacian(g) * u}
    problem = fd.Problem(**physics, conditions={"default": [u == g]}, report=report)
    return Draw(problem, {"value": exact(*point)} if report else {}, {"tol": tol, **options}, exact)


def smooth(rng):
    """Waves, peaks, layers and roots in random units, with drift, reaction and every kind of side."""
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
    truths = {"value": exact(*point), "slope": exact(*(point + step)).imag / step[0].imag} if report else {}
    options = {"tol": 10 ** rng.uniform(-10 + count, -3)}
    if count < 3 and rng.random() < 0.2:
        options = {
            "tol": 10 ** rng.uniform(-6, -3),
            **rng.choice([{"order": 4}, {"order": 6}, {"scheme": "funicular"}]),
        }
    problem = fd.Problem(
        [operator(u) == operator(g)], {side: [f(u) == f(g)] for side, f in chosen.items()}, report=report
    )
    return Draw(problem, truths, options, exact)


def short_waves(rng):
    """A wave that a coarse grid damps to nothing, alone or on a large smooth part; also as a system."""
    k = (np.pi * np.floor(log_uniform(rng, 10, 600)) + rng.uniform(0.5, 2.6)).item()
    level, point, kind = rng.choice([0.0, 1e3]).item(), rng.uniform(0.1, 0.6), rng.integers(4)
    keys = {"parameters": {"k": k, "c": level}, "unknowns": "u", "domain": LINE, "report": {"value": f"at(u, {point})"}}
    sides, truth = {"x_min": "u = c", "x_max": "u = c + sin(k)"}, level + np.sin(k * point)
    options = {"tol": log_uniform(rng, 1e-8, 1e-5)}
    if kind == 0:
        problem = fd.Problem(energy="u'^2 - k^2*(u - c)^2", conditions=sides, **keys)
    elif kind == 1:
        problem = fd.Problem(["u' = k*v", "v' = k*(c - u)"], sides, **keys | {"unknowns": ["u", "v"]})
    else:
        problem = fd.Problem("u'' + k^2*(u - c) = 0", sides, **keys)
        options |= {"order": 6, "tol": 1e-5} if kind == 2 else {}
    return Draw(problem, {"value": truth}, options)


def narrow_source(rng):
    """A narrow peak or step of any shape, beside a smooth part."""
    width, center, height = log_uniform(rng, 1e-5, 1e-2), rng.uniform(0.1, 0.9), log_uniform(rng, 1e-3, 1)
    shapes = [
        lambda t: np.sqrt(1 + t**2) * width,
        lambda t: t * np.arctan(t) * width,
        lambda t: 1 / (1 + t**2),
        lambda t: np.exp(-(t**2)),
        lambda t: t / np.sqrt(1 + t**2),
    ]
    shape = shapes[rng.integers(len(shapes))]

    def exact(x):
        return np.cos(2 * x) + height * shape((x - center) / width)

    return manufactured(rng, exact, LINE, log_uniform(rng, 1e-7, 1e-3), energy=rng.random() < 0.25)


def singular_end(rng):
    """A power of x, from faint to dominant, under a smooth part."""
    power, height, wave = rng.uniform(0.3, 1.9), log_uniform(rng, 1e-7, 1), rng.uniform(1, 12)

    def exact(x):
        return np.sin(wave * x + 1) + height * x**power

    return manufactured(rng, exact, LINE, log_uniform(rng, 1e-7, 1e-3), energy=power > 0.6 and rng.random() < 0.25)


def singular_inside(rng):
    """A source that is singular at an inner point."""
    power, height = rng.uniform(1.6, 2.9), log_uniform(rng, 1e-5, 1)
    center, wave = rng.uniform(0.1, 0.9), rng.uniform(1, 12)

    def exact(x):
        return np.sin(wave * x + 1) + height * ((x - center) ** 2) ** (power / 2)

    return manufactured(rng, exact, LINE, log_uniform(rng, 1e-6, 1e-3))


def faint_cone(rng):
    """In the plane, a faint singular point under a smooth wave."""
    power, height = rng.uniform(1.2, 2.9), log_uniform(rng, 1e-5, 1e-2)
    (a, b), wave = rng.uniform(0.1, 0.9, 2), rng.uniform(3, 12)

    def exact(x, y):
        return np.sin(wave * x + 1) * np.cos(wave * y) + height * ((x - a) ** 2 + (y - b) ** 2) ** (power / 2)

    return manufactured(rng, exact, SQUARE, height * log_uniform(rng, 1e-3, 1e-1), energy=rng.random() < 0.2)


def curved_jump(rng):
    """A source that jumps or kinks along a circle, which no grid line follows."""
    (a, b), radius, power = rng.uniform(0.3, 0.7, 2), rng.uniform(0.15, 0.4), rng.choice([2, 3]).item()

    def exact(x, y):
        return 1 + x * y + np.maximum(1 - ((x - a) ** 2 + (y - b) ** 2) / radius**2, 0) ** power / 20

    return manufactured(rng, exact, SQUARE, log_uniform(rng, 3e-4, 1e-2))


def vanishing_coefficient(rng):
    """A conductivity that vanishes at an end, with the coordinate or with the unknown."""
    point, tol = rng.uniform(0.1, 0.9), log_uniform(rng, 1e-6, 1e-3)
    if rng.random() < 0.5:
        power = rng.uniform(0.1, 0.6)
        equation, sides, truth = f"(x^{power}*u')' = 0", {"default": "u = x"}, point ** (1 - power)
    else:
        power, falls = rng.choice([1, 1, 2]), rng.random() < 0.5
        equation, sides = f"(u^{power}*u')' = 0", {"default": "u = 1 - x" if falls else "u = x"}
        truth = (1 - point if falls else point) ** (1 / (power + 1))
    problem = fd.Problem(equation, sides, domain=LINE, unknowns="u", report={"value": f"at(u, {point})"})
    return Draw(problem, {"value": truth}, {"tol": tol})


def singular_slope(rng):
    """The slope at an end where the second derivative is infinite."""
    power, level = rng.uniform(1.4, 1.9), rng.choice([0.0, 1.0, 300.0])
    problem = fd.Problem(
        f"u'' = {power * (power - 1)}*x^({power - 2})",
        {"default": f"u = {level} - x + x^{power}"},
        domain=LINE,
        unknowns="u",
        report={"slope": "at(u', 0)"},
    )
    return Draw(problem, {"slope": -1.0}, {"tol": log_uniform(rng, 1e-7, 1e-3)})


def bessel_eigenvalue(rng):
    """Bessel's equation in normal form, whose mode is x^(order + 1/2) at the singular end."""
    order = rng.uniform(0.2, 1.4)
    zero = optimize.brentq(lambda x: special.jv(order, x), 2.4, 4.6, xtol=1e-15)
    problem = fd.Problem(f"-u'' + ({order**2 - 0.25})/x^2*u = lam*u", {"default": "u = 0"}, **_EIGEN, domain=LINE)
    return Draw(problem, {"lam_1": zero**2}, {"tol": log_uniform(rng, 1e-6, 1e-2)})


def hidden_well(rng):
    """Poschl and Teller's well, far narrower than the box. Its lowest eigenvalue is -(depth / width)^2."""
    width, center, depth = log_uniform(rng, 1e-4, 8e-3), rng.uniform(0.3, 0.7), rng.uniform(0.7, 2.0)
    well = f"{depth * (depth + 1) / width**2}*(1 - tanh((x - {center})/{width})^2)"
    problem = fd.Problem(f"-u'' - {well}*u = lam*u", {"default": "u = 0"}, **_EIGEN, domain=LINE)
    options = {"tol": log_uniform(rng, 1e-8, 1e-3), "near": -depth * (depth + 1) / width**2}
    return Draw(problem, {"lam_1": -((depth / width) ** 2)}, options)


def drifting_modes(rng):
    """Modes exp(drift x / 2) sin(k pi x), so nearly parallel that round-off moves their eigenvalues far."""
    drift = rng.uniform(10, 55)
    problem = fd.Problem(f"-u'' + {drift}*u' = lam*u", {"default": "u = 0"}, **_EIGEN, domain=LINE)
    truths = {f"lam_{k}": drift**2 / 4 + (k * np.pi) ** 2 for k in (1, 2, 3)}
    return Draw(problem, truths, {"tol": log_uniform(rng, 1e-5, 1e-3), "count": 3})


def rippled_side(rng):
    """Faint short waves in the values on a side, which a coarse grid takes for long ones."""
    wave, height = rng.uniform(20, 70), log_uniform(rng, 1e-4, 1e-2)

    def exact(x, y):
        return 1 + x * y + height * np.sin(wave * x) * np.exp(-wave * y)

    return manufactured(rng, exact, SQUARE, height * log_uniform(rng, 0.03, 3), energy=rng.random() < 0.7)


_EIGEN = {"unknowns": "u", "solve": {"eigenvalue": "lam"}}
FAMILIES = {
    family.__name__: family
    for family in (
        smooth,
        short_waves,
        narrow_source,
        singular_end,
        singular_inside,
        faint_cone,
        curved_jump,
        vanishing_coefficient,
        singular_slope,
        bessel_eigenvalue,
        hidden_well,
        drifting_modes,
        rippled_side,
    )
}


class Trial(NamedTuple):
    """The largest true error over the reported one and over the allowed one, and the refusal if there was one."""

    ratio: float
    excess: float
    refusal: str = ""


def judge(draw, solution, tol):
    """A tolerance is relative to the value, or to a thousandth of its field if that is more."""
    bounds, names = solution.domain.bounds, solution.domain.names
    lines = [np.linspace(*ends, (997, 61, 13)[len(names) - 1]) for ends in bounds]
    points = np.meshgrid(*lines, indexing="ij", sparse=True)
    sizes = {}
    if draw.field:
        field = draw.field(*points)
        sizes = {"value": np.abs(field).max(), "slope": np.abs(np.gradient(field, lines[0], axis=0)).max()}
    rows = [
        (abs(result.value - truth), result.error, max(abs(truth), 1e-3 * sizes.get(name, 0.0)))
        for name, truth in draw.truths.items()
        for result in [solution.results[name]]
    ]
    if not rows:
        misses = np.abs(solution.evaluate("u", **dict(zip(names, points))) - field)
        rows = [(misses.max(), solution.errors["u"], sizes["value"])]
    ratio = max(miss / error if miss else 0.0 for miss, error, _ in rows)
    return Trial(ratio, max(miss / (tol * size) for miss, _, size in rows))


def run(family, seed, **options):
    """Solve one draw. A refusal's best values are judged too, and so is any tolerance that it offers."""
    draw = FAMILIES[family](np.random.default_rng(seed))
    options = draw.options | options
    try:
        return judge(draw, draw.problem.solve(**options), options["tol"])
    except fd.ToleranceError as error:
        best = judge(draw, error.solution, np.inf)
        if offer := re.search(r"A tolerance of (\S+) is within reach", error.remedy):
            offered = judge(draw, draw.problem.solve(**options | {"tol": float(offer[1])}), float(offer[1]))
            return Trial(max(best.ratio, offered.ratio), offered.excess, error.cause)
        return best._replace(refusal=error.cause)
    except fd.SolveError as error:
        return Trial(0.0, 0.0, error.cause)


def main(seeds="100", *families):
    for family in families or FAMILIES:
        trials = [run(family, seed) for seed in range(int(seeds))]
        wrong = [seed for seed, trial in enumerate(trials) if max(trial.ratio, trial.excess) > 3]
        refused = [seed for seed, trial in enumerate(trials) if trial.refusal]
        worst = max(trial.ratio for trial in trials)
        print(f"{family:22} worst ratio {worst:.2g}; above 3: {wrong}; refused: {refused}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
