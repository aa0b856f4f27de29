"""Nagy's shallow shell: the nonlinear equations by Galerkin's method, and the extra terms on the linear solution.

On the unit square, with lengths across the shell in units of its thickness h and with nu = 0, Marguerre's equations are

    lap(lap(w))/12 - k lap(F) = q + L(F, w),      lap(lap(F)) + k lap(w) = -L(w, w)/2,

where k = 4 f/h, q = p l^4/(E h^4) and L(a, b) = a_xx b_yy - 2 a_xy b_xy + a_yy b_xx. Each sin(m pi x) sin(n pi y)
meets the conditions of diaphragms, and the symmetric solution holds only odd m and n. The second equation gives the
amplitudes of F outright, so Newton's method works on those of w and on q.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from fdsolver.series.shallow_shell import ShallowShellSeries

Array = NDArray[np.float64]

SPAN, MODULUS, THICKNESS = 10.0, 2.5e6, 0.1  # the paper's shell, in m and Mp, under a load of 1 Mp/m^2
LOAD = SPAN**4 / (MODULUS * THICKNESS**4)  # that load as q
PAPER_CELLS = 12
ROUGH_MODES = 6  # along each axis: enough to follow the path, and to start Newton's method on more
SAG_MODES = 32  # w/h errs like modes^-5: by 3e-8 at most here, against 56 modes
LIMIT_MODES = 18  # a limit load errs likewise: by about 1e-7 of itself here
BRANCH_MODES = 10  # and as many even ones; the load then errs by about 5e-6 of itself
SAG_STEP = 0.1  # along the path; the closest two limit points lie 0.38 apart


class State(NamedTuple):
    """A point of the path. ``w`` holds the amplitudes by (m, n), and ``slope`` is dq/d(sag)."""

    w: Array
    q: float
    sag: float
    slope: float

    def deflections(self, shares: Array) -> Array:
        """w/h on the grid that has these shares of the span as its lines along both axes."""
        sines = np.sin(np.pi * np.outer(shares, np.arange(1, 2 * len(self.w), 2)))
        return sines @ self.w @ sines.T


UNLOADED = State(np.zeros((1, 1)), 0.0, 0.0, np.nan)


class SineGalerkin:
    """The shell of rise f/h = ``ratio``, projected on the first ``modes`` odd sines along each axis.

    With a ``stride`` of one it takes the even sines too, and so can lose its symmetry.
    """

    def __init__(self, ratio: float, modes: int, stride: int = 2) -> None:
        self.curvature, self.modes = 4 * ratio, modes
        waves = np.pi * np.arange(1, stride * modes + 1, stride)
        nodes, weights = np.polynomial.legendre.leggauss(6 * modes + 20)  # exact to round-off for three such sines
        angles = np.outer((nodes + 1) / 2, waves)
        sine, slope = np.sin(angles), waves * np.cos(angles)
        # [i, j, k] is the amplitude of sine i in a product of the sines j and k, differentiated as the name says.
        value_value = np.einsum("p,pi,pj,pk->ijk", weights, sine, sine, sine, optimize=True)
        self.slope_slope = np.einsum("p,pi,pj,pk->ijk", weights, sine, slope, slope, optimize=True)
        self.second_value, self.value_second = -value_value * waves[:, None] ** 2, -value_value * waves**2
        self.laplacian = -np.add.outer(waves**2, waves**2).ravel()
        self.unit_load = np.outer(*[2 * (1 - np.cos(waves)) / waves] * 2).ravel()
        self.at_crown = np.outer(np.sin(waves / 2), np.sin(waves / 2)).ravel()

    def bracket(self, a: Array) -> Array:
        """The matrix that takes the amplitudes of b to those of L(a, b)."""
        a = a.reshape(self.modes, self.modes)

        def term(along_x: Array, along_y: Array) -> Array:
            return np.einsum("ijk,jm,lmn->ilkn", along_x, a, along_y, optimize=True).reshape(a.size, a.size)

        return (
            term(self.second_value, self.value_second)
            - 2 * term(self.slope_slope, self.slope_slope)
            + term(self.value_second, self.second_value)
        )

    def linearized(self, w: Array, q: float) -> tuple[Array, Array]:
        """The residual of equilibrium, and its derivative by the amplitudes of w."""
        biharmonic, by_rise, by_w = self.laplacian**2, np.diag(self.curvature * self.laplacian), self.bracket(w)
        stress = -(by_rise + by_w / 2) @ w / biharmonic
        coupling = by_rise + by_w
        residual = biharmonic * w / 12 - coupling @ stress - q * self.unit_load
        return residual, np.diag(biharmonic / 12) - self.bracket(stress) + coupling / biharmonic @ coupling

    def solve(self, start: State, *, q: float | None = None, sag: float | None = None) -> State:
        """The state with the given load, or else with the given sag of the crown, by Newton's method."""
        unknowns = np.append(np.pad(start.w, (0, self.modes - len(start.w))), start.q)
        load_row, sag_row = np.append(0 * self.at_crown, 1), np.append(self.at_crown, 0)
        held, target = (sag_row, sag) if q is None else (load_row, q)
        for _ in range(30):
            residual, tangent = self.linearized(unknowns[:-1], unknowns[-1])
            bordered = np.vstack([np.column_stack([tangent, -self.unit_load]), held])
            # The second right side raises what is held by one, and so gives the direction of the path.
            right = np.column_stack([np.append(-residual, target - held @ unknowns), load_row])
            step, direction = np.linalg.solve(bordered, right).T
            unknowns += step
            if np.abs(step).max() < 1e-9:  # the error left is about the square of this
                w = unknowns[:-1].reshape(self.modes, self.modes)
                return State(w, unknowns[-1], sag_row @ unknowns, direction[-1] / (sag_row @ direction))
        raise ArithmeticError("Newton's method did not converge on the Galerkin equations.")


@cache
def loaded_state(ratio: float, modes: int = SAG_MODES) -> State:
    """The state under the paper's load, which must lie under the first limit load."""
    rough, state = SineGalerkin(ratio, ROUGH_MODES), UNLOADED
    for q in np.linspace(0, LOAD, 9)[1:]:
        state = rough.solve(state, q=q)
    return SineGalerkin(ratio, modes).solve(state, q=LOAD)


@cache
def limit_points(ratio: float, modes: int = LIMIT_MODES) -> tuple[State, ...]:
    """The states with dq/d(sag) = 0, up to the sag at which the shell is its own mirror image."""
    rough, fine = SineGalerkin(ratio, ROUGH_MODES), SineGalerkin(ratio, modes)

    def between(before: State, after: State) -> State:
        root = brentq(lambda sag: fine.solve(before, sag=sag).slope, before.sag, after.sag, xtol=1e-8)
        return fine.solve(before, sag=root)

    path = [rough.solve(UNLOADED, sag=0)]
    while path[-1].sag < 2 * ratio:
        path.append(rough.solve(path[-1], sag=path[-1].sag + SAG_STEP))
    return tuple(between(before, after) for before, after in zip(path, path[1:]) if before.slope * after.slope < 0)


@cache
def branch_load(ratio: float, modes: int = BRANCH_MODES) -> float:
    """The load at which the symmetric path first loses its stability to a mode without that symmetry."""
    rough, fine, whole = SineGalerkin(ratio, ROUGH_MODES), SineGalerkin(ratio, modes), SineGalerkin(ratio, 2 * modes, 1)
    is_even = np.ones((2 * modes, 2 * modes), bool)
    is_even[::2, ::2] = False

    def softest(state: State) -> float:
        w = np.zeros(is_even.shape)
        w[: 2 * len(state.w) : 2, : 2 * len(state.w) : 2] = state.w
        tangent = whole.linearized(w.ravel(), state.q)[1][np.ix_(is_even.ravel(), is_even.ravel())]
        return float(np.linalg.eigvalsh(tangent)[0])

    state, step = rough.solve(UNLOADED, q=0), ratio**2 / 4
    while softest(following := _nearest(rough, state, step)) > 0:
        state, step = following, following.q - state.q
    return float(brentq(lambda q: softest(fine.solve(state, q=q)), state.q - step, following.q + step / 4, xtol=1e-7))


def _nearest(shell: SineGalerkin, state: State, step: float) -> State:
    """The state under a higher load, by a step that is shortened until it changes the shape little."""
    while True:
        with suppress(ArithmeticError):
            following = shell.solve(state, q=state.q + step)
            if np.abs(following.w - np.pad(state.w, (0, shell.modes - len(state.w)))).max() < SAG_STEP:
                return following
        step /= 2


def linear_series(ratio: float) -> ShallowShellSeries:
    """The double series of the paper's shell, with enough terms for the twist in a corner."""
    return ShallowShellSeries((SPAN, SPAN), (ratio * THICKNESS / 2,) * 2, MODULUS, THICKNESS, 0, terms=2001)


def modal_extra_load(ratio: float) -> Array:
    """L(F, w) at the nodes of the paper's grid, by its modal formula and central differences."""
    step, inner = SPAN / PAPER_CELLS, np.arange(1, PAPER_CELLS)
    # The sines, continued one node past each edge, are the mirror images that the differences need there.
    modes = np.sqrt(2 / PAPER_CELLS) * np.sin(np.pi / PAPER_CELLS * np.outer(np.arange(-1, PAPER_CELLS + 2), inner))
    eigenvalues = (2 / step * np.sin(np.pi / 2 * inner / PAPER_CELLS)) ** 2
    s = np.add.outer(eigenvalues, eigenvalues)
    t = 4 * ratio * THICKNESS / SPAN**2 * s
    bending, stretching, load = MODULUS * THICKNESS**3 / 12, MODULUS * THICKNESS, modes[2:-2].sum(axis=0)
    share = np.outer(load, load) / (bending * s**4 + stretching * t**2)

    def hessian(amplitudes: Array) -> tuple[Array, Array, Array]:
        value, slope, second = modes[1:-1], (modes[2:] - modes[:-2]) / (2 * step), np.diff(modes, 2, axis=0) / step**2
        return second @ amplitudes @ value.T, slope @ amplitudes @ slope.T, value @ amplitudes @ second.T

    (w_xx, w_xy, w_yy), (f_xx, f_xy, f_yy) = hessian(share * s**2), hessian(share * stretching * t)
    return f_xx * w_yy - 2 * f_xy * w_xy + f_yy * w_xx


def terms_row(row: Mapping[str, str]) -> dict[str, float]:
    """The extra terms of the linear solution: by the double series, and on the paper's grid."""
    ratio = float(row["ratio"])
    series, nodal = linear_series(ratio), modal_extra_load(ratio).diagonal()
    places = [0, SPAN / 2]
    found = {"grid_center": nodal[PAPER_CELLS // 2], "grid_node": nodal[1], "grid_corner": nodal[0]}
    for term in ("load", "strain"):
        found[f"{term}_center"], found[f"{term}_corner"] = series.evaluate(f"extra_{term}", places, places)
    return found


def sags_row(row: Mapping[str, str]) -> dict[str, float]:
    """w/h at the crown, by the linear and by the nonlinear theory."""
    ratio = float(row["ratio"])
    return {"linear": linear_series(ratio).evaluate("w", 0, 0) / THICKNESS, "nonlinear": loaded_state(ratio).sag}


def limits_row(row: Mapping[str, str]) -> dict[str, float]:
    """The load and the sag at both limit points."""
    upper, lower = limit_points(float(row["ratio"]))
    return {"limit_1": upper.q, "limit_1_sag": upper.sag, "limit_2": lower.q, "limit_2_sag": lower.sag}
