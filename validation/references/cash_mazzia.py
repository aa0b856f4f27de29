"""The 35 test problems of Cash and Mazzia for two-point boundary-value codes, and their solutions.

The equations are those of Soetaert, Cash and Mazzia, "Package bvpSolve, solving testproblems". Each has a parameter
``eps``, and is stated twice: as on paper, and as the first-order system that SciPy's ``solve_bvp`` takes. Where no
closed form is known, the reference is ``solve_bvp`` with continuation in ``eps``, extrapolated over halved meshes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from numpy import cos, exp, pi, sin
from numpy.typing import NDArray
from scipy.integrate import solve_bvp

Array = NDArray[np.float64]
System = Callable[[Array, Array, float], Sequence[Array]]
Given = dict[str, float]

DIGITS = 60  # of the closed forms, whose terms cancel
FIRST_NODES, MOST_NODES = 11, 20_000  # of solve_bvp
EASING = 1.5  # the factor between the values of eps on the way to a reference


@dataclass(frozen=True)
class Case:
    """One problem.

    Attributes
    ----------
    equations, ends
        As on paper, for x in ``interval``. ``ends`` holds what is given at each end, unless ``exact`` gives y there.
    system, components
        The derivative of each of the components, from x, the components and eps.
    easy, hard
        Two values of eps.
    spot
        From eps, the place where y and y' are compared: inside the layer, if there is one.
    """

    equations: list[str]
    system: System
    interval: tuple[float, float]
    easy: float
    hard: float
    spot: Callable[[float], float]
    exact: Callable[[mp.mpf, mp.mpf], mp.mpf] | None = None
    ends: tuple[Given, Given] = field(default_factory=lambda: ({}, {}))
    components: tuple[str, ...] = ("y", "y'")

    def given(self, eps: float) -> tuple[Given, Given]:
        """The conditions at both ends."""
        if self.exact is None:
            return self.ends
        with mp.workdps(DIGITS):
            low, high = ({"y": float(self.exact(mp.mpf(x), mp.mpf(eps)))} for x in self.interval)
        return low, high


class Reference(NamedTuple):
    """y and y' at the spot, and how far each may be off."""

    values: Array
    doubts: Array


def _second(equation: str, bend: Callable[..., Array], *others: Any, **keys: Any) -> Case:
    """A problem y'' = bend(x, y, y', eps)."""
    return Case([equation], lambda x, u, eps: (u[1], bend(x, u[0], u[1], eps)), *others, **keys)


def _values(low: float, high: float) -> tuple[Given, Given]:
    return {"y": low}, {"y": high}


def _airy(x: mp.mpf, e: mp.mpf) -> mp.mpf:
    (a_low, b_low), (a_high, b_high), (a, b) = (
        (mp.airyai(t / mp.cbrt(e)), mp.airybi(t / mp.cbrt(e))) for t in (-1, 1, x)
    )
    return ((b_high - b_low) * a + (a_low - a_high) * b) / (a_low * b_high - a_high * b_low)


def _corner(x: mp.mpf, e: mp.mpf) -> mp.mpf:
    return x * mp.erf(x / mp.sqrt(2 * e)) + mp.sqrt(2 * e / mp.pi) * mp.exp(-(x**2) / (2 * e))


def _step(x: mp.mpf, e: mp.mpf) -> mp.mpf:
    return mp.erf(x / mp.sqrt(2 * e)) / mp.erf(1 / mp.sqrt(2 * e))


def _bratu(x: mp.mpf, e: mp.mpf) -> mp.mpf:
    theta = mp.findroot(lambda t: t - mp.sqrt(2 * e) * mp.cosh(t / 4), 0)
    return -2 * mp.log(mp.cosh((x - 0.5) * theta / 2) / mp.cosh(theta / 4))


def _ackerberg(x: mp.mpf, e: mp.mpf) -> mp.mpf:
    even = [mp.hyp1f1(-0.5, 0.5, t**2 / (2 * e)) for t in (x, 1)]
    return x / 2 + 1.5 * even[0] / even[1]


def _layers(low: int, high: int, spot: Callable[[float], float]) -> Case:
    """Problems 11 to 14: a cosine with a layer at neither, one or both ends."""
    return _second(
        "eps*y'' - y = -(eps*pi^2 + 1)*cos(pi*x)",
        lambda x, y, s, e: (y - (e * pi**2 + 1) * cos(pi * x)) / e,
        *(BOTH, 1e-2, 1e-8, spot),
        lambda x, e: mp.cospi(x) + low * mp.exp(-(x + 1) / mp.sqrt(e)) + high * mp.exp((x - 1) / mp.sqrt(e)),
    )


def _lagerstrom(low: float, high: float, spot: Callable[[float], float]) -> Case:
    """Problems 25 to 30: the model of Lagerstrom and Cole, whose layers depend on its end values."""
    bend = lambda x, y, s, e: y * (1 - s) / e  # noqa: E731
    return _second("eps*y'' + y*y' - y = 0", bend, UNIT, 1e-1, 1e-3, spot, ends=_values(low, high))


def _nozzle(x: Array, y: Array, s: Array, e: float) -> Array:
    area = 1 + x**2
    return ((1.2 - 2 * e * x) * y * s - s / y - 2 * x / area * (1 - 0.2 * y**2)) / (e * area * y)


def _beam(x: Array, u: Array, e: float) -> Sequence[Array]:
    y, theta, moment, shear = u
    tension = 1 / cos(theta) + e * shear * np.tan(theta)
    return sin(theta), moment, -shear / e, ((y - 1) * cos(theta) - moment * tension) / e


def _swirl(x: Array, u: Array, e: float) -> Sequence[Array]:
    y, y1, z, z1, z2, z3 = u
    return y1, (y * z1 - z * y1) / e, z1, z2, z3, -(z * z3 + y * y1) / e


UNIT, BOTH = (0.0, 1.0), (-1.0, 1.0)

# fmt: off
CASES: dict[int, Case] = {
    1: _second("eps*y'' - y = 0", lambda x, y, s, e: y / e, UNIT, 1e-2, 1e-8, lambda e: e**0.5,
               lambda x, e: mp.sinh((1 - x) / mp.sqrt(e)) / mp.sinh(1 / mp.sqrt(e))),
    2: _second("eps*y'' - y' = 0", lambda x, y, s, e: s / e, UNIT, 1e-1, 1e-5, lambda e: 1 - e,
               lambda x, e: mp.expm1((x - 1) / e) / mp.expm1(-1 / e)),
    3: _second("eps*y'' + (2 + cos(pi*x))*y' - y = -(1 + eps*pi^2)*cos(pi*x) - (2 + cos(pi*x))*pi*sin(pi*x)",
               lambda x, y, s, e: (y - (2 + cos(pi * x)) * (s + pi * sin(pi * x)) - (1 + e * pi**2) * cos(pi * x)) / e,
               BOTH, 1e-1, 1e-5, lambda e: 0.3, lambda x, e: mp.cospi(x)),
    4: _second("eps*y'' + y' - (1 + eps)*y = 0", lambda x, y, s, e: ((1 + e) * y - s) / e, BOTH, 1e-1, 1e-5,
               lambda e: e - 1, lambda x, e: mp.exp(x - 1) + mp.exp(-(1 + e) * (1 + x) / e)),
    5: _second("eps*y'' - x*y' - y = -(1 + eps*pi^2)*cos(pi*x) + pi*x*sin(pi*x)",
               lambda x, y, s, e: (x * s + y - (1 + e * pi**2) * cos(pi * x) + pi * x * sin(pi * x)) / e,
               BOTH, 1e-1, 1e-5, lambda e: 0.3, lambda x, e: mp.cospi(x)),
    6: _second("eps*y'' + x*y' = -eps*pi^2*cos(pi*x) - pi*x*sin(pi*x)",
               lambda x, y, s, e: -x * (s + pi * sin(pi * x)) / e - pi**2 * cos(pi * x),
               BOTH, 1e-1, 1e-6, lambda e: e**0.5, lambda x, e: mp.cospi(x) + _step(x, e)),
    7: _second("eps*y'' + x*y' - y = -(1 + eps*pi^2)*cos(pi*x) - pi*x*sin(pi*x)",
               lambda x, y, s, e: (y - x * s - (1 + e * pi**2) * cos(pi * x) - pi * x * sin(pi * x)) / e,
               BOTH, 1e-1, 1e-6, lambda e: e**0.5, lambda x, e: mp.cospi(x) + x + _corner(x, e) / _corner(1, e)),
    8: _second("eps*y'' + y' = 0", lambda x, y, s, e: -s / e, UNIT, 1e-1, 1e-5, lambda e: e,
               lambda x, e: 1 + mp.expm1(-x / e) / mp.expm1(-1 / e)),
    9: _second("(eps + x^2)*y'' + 4*x*y' + 2*y = 0", lambda x, y, s, e: -(4 * x * s + 2 * y) / (e + x**2),
               BOTH, 1e-1, 1e-4, lambda e: e**0.5, lambda x, e: 1 / (e + x**2)),
    10: _second("eps*y'' + x*y' = 0", lambda x, y, s, e: -x * s / e, BOTH, 1e-1, 1e-6, lambda e: e**0.5,
                lambda x, e: 1 + _step(x, e)),
    11: _layers(0, 0, lambda e: 0.3),
    12: _layers(0, 1, lambda e: 1 - e**0.5),
    13: _layers(1, 0, lambda e: e**0.5 - 1),
    14: _layers(1, 1, lambda e: 1 - e**0.5),
    15: _second("eps*y'' - x*y = 0", lambda x, y, s, e: x * y / e, BOTH, 1e-2, 1e-5, lambda e: -0.3, _airy),
    16: _second("eps^2*y'' + pi^2*y/4 = 0", lambda x, y, s, e: -((pi / (2 * e)) ** 2) * y, UNIT, 0.11, 0.0011,
                lambda e: 0.3, lambda x, e: mp.sinpi(x / (2 * e))),
    17: _second("y'' = -3*eps*y/(eps + x^2)^2", lambda x, y, s, e: -3 * e * y / (e + x**2) ** 2, (-0.1, 0.1),
                1e-3, 1e-6, lambda e: e**0.5, lambda x, e: x / mp.sqrt(e + x**2)),
    18: _second("eps*y'' = -y'", lambda x, y, s, e: -s / e, UNIT, 1e-1, 1e-5, lambda e: e, lambda x, e: mp.exp(-x / e)),
    19: _second("eps*y'' + exp(y)*y' - pi/2*sin(pi*x/2)*exp(2*y) = 0",
                lambda x, y, s, e: (pi / 2 * sin(pi * x / 2) * exp(2 * y) - exp(y) * s) / e,
                UNIT, 1e-1, 1e-3, lambda e: e, ends=_values(0, 0)),
    20: _second("eps*y'' + y'^2 = 1", lambda x, y, s, e: (1 - s**2) / e, UNIT, 1e-1, 1e-3, lambda e: 0.745 + e,
                lambda x, e: 1 + e * mp.log(mp.cosh((x - 0.745) / e))),
    21: _second("eps*y'' = y + y^2 - exp(-2*x/sqrt(eps))", lambda x, y, s, e: (y + y**2 - exp(-2 * x / e**0.5)) / e,
                UNIT, 1e-1, 1e-8, lambda e: e**0.5, lambda x, e: mp.exp(-x / mp.sqrt(e))),
    22: _second("eps*y'' + y' + y^2 = 0", lambda x, y, s, e: -(s + y**2) / e, UNIT, 1e-1, 1e-3, lambda e: e,
                ends=_values(0, 0.5)),
    23: _second("y'' = sinh(y/eps)/eps", lambda x, y, s, e: np.sinh(y / e) / e, UNIT, 1 / 5, 1 / 20, lambda e: 0.99,
                ends=_values(0, 1)),
    24: _second("eps*(1 + x^2)*y*y'' - (1.2 - 2*eps*x)*y*y' + y'/y + 2*x/(1 + x^2)*(1 - 0.2*y^2) = 0", _nozzle,
                UNIT, 1e-1, 1e-3, lambda e: 0.634, ends=_values(0.9129, 0.375)),
    25: _lagerstrom(-1 / 3, 1 / 3, lambda e: 1 / 3),
    26: _lagerstrom(1, -1 / 3, lambda e: 1 - e),
    27: _lagerstrom(1, 1 / 3, lambda e: 2 / 3),
    28: _lagerstrom(1, 1.5, lambda e: e),
    29: _lagerstrom(0, 1.5, lambda e: e),
    30: _lagerstrom(-7 / 6, 1.5, lambda e: 1 / 3 + e),
    31: Case(["y' = sin(a)", "a' = M", "eps*M' = -Q", "eps*Q' = (y - 1)*cos(a) - M*(sec(a) + eps*Q*tan(a))"], _beam,
             UNIT, 1e-1, 1e-3, lambda e: e, ends=({"y": 0, "M": 0},) * 2, components=("y", "a", "M", "Q")),
    32: Case(["eps*y'''' = y'*y'' - y*y'''"], lambda x, u, e: (*u[1:], (u[1] * u[2] - u[0] * u[3]) / e), UNIT,
             1e-2, 1e-4, lambda e: e**0.5, ends=({"y": 0, "y'": 0}, {"y": 1, "y'": 0}),
             components=("y", "y'", "y''", "y'''")),
    33: Case(["eps*y'' = y*z' - z*y'", "eps*z'''' = -z*z''' - y*y'"], _swirl, UNIT, 1e-1, 1e-3, lambda e: e**0.5,
             ends=({"y": -1, "z": 0, "z'": 0}, {"y": 1, "z": 0, "z'": 0}),
             components=("y", "y'", "z", "z'", "z''", "z'''")),
    34: _second("y'' + eps*exp(y) = 0", lambda x, y, s, e: -e * exp(y), UNIT, 1.0, 3.5, lambda e: 0.3, _bratu),
    35: _second("eps*y'' = x*y' - y", lambda x, y, s, e: (x * s - y) / e, BOTH, 1e-1, 1e-2, lambda e: 0.3, _ackerberg),
}
# fmt: on


def by_scipy(case: Case, eps: float, tol: float, start: tuple[Array, Array] | None = None) -> Any:
    """What ``solve_bvp`` returns, from a mesh and its values, or else from straight lines between the end values."""
    given = [{case.components.index(name): value for name, value in end.items()} for end in case.given(eps)]
    return _collocate(case, eps, given, tol, start)


def scipy_run(case: Case, eps: float, tol: float) -> Callable[[], Any]:
    """The same with no start, ready to be timed."""
    given = [{case.components.index(name): value for name, value in end.items()} for end in case.given(eps)]
    return partial(_collocate, case, eps, given, tol, None)


def _collocate(
    case: Case, eps: float, given: list[dict[int, float]], tol: float, start: tuple[Array, Array] | None
) -> Any:
    def conditions(*ends: Array) -> Array:
        return np.array([u[k] - value for u, end in zip(ends, given) for k, value in end.items()])

    if start is None:
        start = np.linspace(*case.interval, FIRST_NODES), np.zeros((len(case.components), FIRST_NODES))
        start[1][0] = np.linspace(given[0][0], given[1][0], FIRST_NODES)
        if case.components[1] == "y'":
            start[1][1] = np.gradient(start[1][0], start[0])
    with np.errstate(all="ignore"):
        return solve_bvp(
            lambda x, u: np.array(case.system(x, u, eps)), conditions, *start, tol=tol, max_nodes=MOST_NODES
        )


def at_spot(case: Case, eps: float, found: Any) -> Array:
    """y and y' of a solution by ``solve_bvp``."""
    x = np.array([case.spot(eps)])
    return np.array(
        [
            found.sol(x)[0, 0],
            found.sol(x)[1, 0] if case.components[1] == "y'" else case.system(x, found.sol(x), eps)[0][0],
        ]
    )


def reference(case: Case, eps: float) -> Reference:
    """From the closed form if there is one."""
    if case.exact is None:
        return _extrapolated(case, eps)
    with mp.workdps(DIGITS):
        y = partial(case.exact, e=mp.mpf(eps))
        values = np.array([float(mp.diff(y, mp.mpf(case.spot(eps)), order)) for order in (0, 1)])
    return Reference(values, np.zeros(2))


def _extrapolated(case: Case, eps: float) -> Reference:
    """The scheme is of fourth order at its nodes, so a node is put on the spot."""
    steps = round(np.log(case.easy / eps) / np.log(EASING))
    found = by_scipy(case, case.easy, 1e-3)
    for value, tol in [*((value, 1e-3) for value in np.geomspace(case.easy, eps, steps + 1)), (eps, 1e-5)]:
        found = by_scipy(case, value, tol, (found.x, found.y))
        if not found.success:
            raise ArithmeticError(f"solve_bvp failed at eps = {value:g}: {found.message}")
    mesh, values = found.x.copy(), []
    mesh[1 + np.abs(mesh[1:-1] - case.spot(eps)).argmin()] = case.spot(eps)
    for _ in range(4):
        for _ in range(3):  # under so loose a tolerance the mesh stays, and each call takes a Newton step
            found = by_scipy(case, eps, 1e3, (mesh, found.sol(mesh)))
        values.append(at_spot(case, eps, found))
        mesh = np.union1d(mesh, (mesh[1:] + mesh[:-1]) / 2)
    better = np.array(values[1:]) + np.diff(values, axis=0) / 15
    return Reference(better[-1], np.abs(better[-1] - better[-2]))
