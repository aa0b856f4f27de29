"""Derivatives from nodal values, by the funicular polygon.

The second derivatives along a line solve f''[i-1] + 10 f''[i] + f''[i+1] = 12 (f[i-1] - 2 f[i] + f[i+1]) / h^2.
The slopes follow as the shear of a beam follows from its moments f and its load f''.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdsolver.errors import InputError, located
from fdsolver.stencils.weights import weights
from fdsolver.support.arrays import EPS, Array, largest

_LEAST_NODES = 6


def _numbers(given: Any) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError("this is not an array of finite real numbers.", "Fill any gaps first.")
    return array.astype(float)


def _step(nodes: Any, count: int) -> float:
    x = _numbers(nodes)
    if x.shape != (count,) or count < _LEAST_NODES:
        raise InputError(
            f"there are {count} values along this axis, for nodes of shape {x.shape}.",
            f"Give one node for each value, and at least {_LEAST_NODES}.",
        )
    step = float(x[-1] - x[0]) / (count - 1)
    if not step or largest(np.diff(x) - step) > 1e-9 * abs(step) + 8 * EPS * largest(x):
        raise InputError("the nodes are not evenly spaced.", "Use fdsolver.weights on uneven nodes.")
    return step


def _second(f: Array, h: float, ends: Any) -> Array:
    from scipy.linalg import solve_banded

    right = np.empty_like(f)
    right[1:-1] = 12 * np.diff(f, 2, axis=0) / h**2
    if ends is None:
        one_sided = np.asarray(weights(2, np.arange(float(_LEAST_NODES)))) / h**2
        ends = one_sided @ f[:_LEAST_NODES], one_sided @ f[::-1][:_LEAST_NODES]
    try:
        right[0], right[-1] = map(_numbers, ends)
    except (TypeError, ValueError):
        raise InputError(
            "the second derivatives at the ends are unusable.",
            "Give a pair (first, last): finite numbers, or arrays along the other axis.",
        ) from None
    bands = np.repeat([[1.0], [10.0], [1.0]], len(f), axis=1)
    bands[0, 1] = bands[2, -2] = 0
    bands[1, [0, -1]] = 1
    return np.asarray(solve_banded((1, 1), bands, right))


def _first(f: Array, second: Array, h: float) -> Array:
    slope = np.empty_like(f)
    slope[1:-1] = (f[2:] - f[:-2]) / (2 * h) - h / 12 * (second[2:] - second[:-2])
    for way in (1, -1):
        g, load, step = f[::way], second[::way], way * h
        slope[::way][0] = (g[1] - g[0]) / step - step / 24 * (7 * load[0] + 6 * load[1] - load[2])
    return slope


def _first_from_values(f: Array, h: float) -> Array:
    """Five-point differences inside; then outward, by two three-point relations that are exact for cubics."""
    slope = np.empty_like(f)
    slope[2:-2] = (f[:-4] - 8 * f[1:-3] + 8 * f[3:-1] - f[4:]) / (12 * h)
    for way in (1, -1):
        g, result, step = f[::way], slope[::way], way * h
        result[1] = (5 * g[2] - 4 * g[1] - g[0]) / (4 * step) - result[2] / 2
        result[0] = (g[2] + 4 * g[1] - 5 * g[0]) / (2 * step) - 2 * result[1]
    return slope


def recover_derivatives(
    values: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, *, xx: Any = None, yy: Any = None
) -> dict[str, Array]:
    """The first, second and mixed derivatives of values on evenly spaced nodes, by the funicular polygon.

    All are of fourth order, except that the mixed one is of third order on the two outer lines at each end of y.

    Parameters
    ----------
    values : array
        ``values[i]`` at ``x[i]``, or ``values[i, j]`` at ``x[i]``, ``y[j]``.
    xx, yy : (first, last), optional
        The second derivative at the two ends of that axis, if it is known, as from the differential equation.
        By default it comes from one-sided differences.

    Returns
    -------
    dict
        Arrays shaped like the values, under "x" and "xx"; on a plane also "y", "yy" and "xy", the y-slope of "x".

    Examples
    --------
    >>> x = np.arange(6.0)
    >>> found = recover_derivatives(x**4, x)
    >>> found["x"][1:].round(9), found["xx"][1:].round(9)
    (array([  4.,  32., 108., 256., 500.]), array([ 12.,  48., 108., 192., 300.]))
    """
    with located("values"):
        f = _numbers(values)
        if f.ndim != (1 if y is None else 2) or (y is None and yy is not None):
            raise InputError("the axes do not match the values.", "Give x for a line, or x and y for a plane.")
    found = {}
    for name, nodes, ends, lines in [("x", x, xx, f), ("y", y, yy, f.T)][: f.ndim]:
        with located(name):
            step = _step(nodes, len(lines))
        with located(2 * name):
            second = _second(lines, step, ends)
        first = _first(lines, second, step)
        found[name], found[2 * name] = (first, second) if name == "x" else (first.T, second.T)
    if f.ndim == 2:
        found["xy"] = _first_from_values(found["x"].T, step).T
    return found
