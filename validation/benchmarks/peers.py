"""The benchmark problems as the peers solve them. Each function returns the values that its error is judged on.

The solution of both plane problems is ``exact``; ``conductivity`` is the variable coefficient.
"""

from __future__ import annotations

from typing import Any

import numpy as np

WAVE = 3 * np.pi
PLATE = 0.00126531908  # the center deflection of the clamped square plate


def exact(x: Any, y: Any) -> Any:
    return np.exp(x) * np.sin(WAVE * x * y) + np.cos(2 * y)


def conductivity(x: Any, y: Any) -> Any:
    return 1 + x * x + np.sin(3 * y) / 2


def _derivatives(x: Any, y: Any) -> tuple[Any, Any, Any]:
    """The two slopes and the Laplacian of the exact solution."""
    wave, along_x = np.exp(x + 1j * WAVE * x * y), 1 + 1j * WAVE * y
    laplacian = (wave * (along_x**2 - (WAVE * x) ** 2)).imag - 4 * np.cos(2 * y)
    return (wave * along_x).imag, WAVE * x * wave.real - 2 * np.sin(2 * y), laplacian


def _findiff_grid(cells: int, order: int) -> tuple[Any, ...]:
    from findiff import BoundaryConditions, Diff

    line = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
    x, y = np.meshgrid(line, line, indexing="ij")
    return x, y, Diff(0, line, acc=order), Diff(1, line, acc=order), BoundaryConditions(x.shape)


def findiff_plane(cells: int, order: int, variable: bool = False) -> float:
    """The largest nodal error on Chebyshev nodes: of Poisson's problem, or of the one with a variable coefficient."""
    from findiff import PDE, Identity

    x, y, dx, dy, sides = _findiff_grid(cells, order)
    u, (u_x, u_y, laplacian) = exact(x, y), _derivatives(x, y)
    operator, source = dx**2 + dy**2, laplacian
    sides[-1, :] = (dx, u_x) if variable else u
    sides[0, :] = sides[:, 0] = sides[:, -1] = u
    if variable:
        k, k_x, k_y = conductivity(x, y), 2 * x, 1.5 * np.cos(3 * y)
        operator = k * operator + k_x * dx + k_y * dy + np.full_like(x, -1) * Identity()
        source = k * laplacian + k_x * u_x + k_y * u_y - u
    return float(np.abs(PDE(operator, source, sides).solve() - u).max())


def findiff_plate(cells: int, order: int) -> float:
    """The relative error at the center. findiff takes one condition a node, so the slopes are written in by hand."""
    from findiff import PDE

    x, _, dx, dy, sides = _findiff_grid(cells, order)
    numbers = np.arange(x.size).reshape(x.shape)
    for slope, lines in ((dx.matrix(x.shape), numbers), (dy.matrix(x.shape), numbers.T)):
        for edge, inner in ((0, 1), (-1, -2)):
            sides.lhs[lines[inner], :] = slope[lines[edge], :]
    sides[0, :] = sides[-1, :] = sides[:, 0] = sides[:, -1] = 0
    w = PDE(dx**4 + 2 * (dx**2 * dy**2) + dy**4, np.ones_like(x), sides).solve()
    return float(abs(w[cells // 2, cells // 2] / PLATE - 1))


def skfem_poisson(cells: int, degree: int) -> float:
    """The largest error at the quadrature points, with quadrilaterals of the given degree."""
    import skfem
    from skfem.models import laplace

    mesh, element = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2), skfem.ElementQuadP(degree)
    inside, rim = (kind(mesh, element, intorder=2 * degree + 2) for kind in (skfem.Basis, skfem.FacetBasis))
    points = np.asarray(inside.global_coordinates())
    source = -_derivatives(*points)[2]
    load = skfem.LinearForm(lambda v, _: source * v).assemble(inside)
    given = rim.project(lambda x: exact(*x))
    u = skfem.solve(*skfem.condense(laplace.assemble(inside), load, x=given, D=inside.get_dofs()))
    return float(np.abs(inside.interpolate(u) - exact(*points)).max())


def chebyshev_poisson(cells: int) -> float:
    """The largest nodal error of a dozen lines written for this one problem."""
    from scipy.linalg import solve_sylvester

    line = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
    gaps = line[:, None] - line + np.eye(cells + 1)
    products = gaps.prod(axis=1)
    first = products[:, None] / products / gaps
    second = np.linalg.matrix_power(first - np.diag(first.sum(axis=1)), 2)
    u = exact(line[:, None], line)
    rim = u - np.pad(u[1:-1, 1:-1], 1)
    rest = (_derivatives(line[:, None], line)[2] - second @ rim - rim @ second.T)[1:-1, 1:-1]
    return float(np.abs(solve_sylvester(second[1:-1, 1:-1], second[1:-1, 1:-1].T, rest) - u[1:-1, 1:-1]).max())


def scipy_bratu(intervals: int, tol: float) -> Any:
    """``solve_bvp`` from a zero guess, with exact Jacobians."""
    from scipy.integrate import solve_bvp

    return solve_bvp(
        lambda x, y: np.vstack([y[1], -np.exp(y[0])]),
        lambda low, high: np.array([low[0], high[0]]),
        np.linspace(0, 1, intervals + 1),
        np.zeros((2, intervals + 1)),
        fun_jac=lambda x, y: np.array([[0 * x, 1 + 0 * x], [-np.exp(y[0]), 0 * x]]),
        bc_jac=lambda *_: (np.diag([1.0, 0]), np.eye(2, k=-1)),
        tol=tol,
    )


def five_diagonals(count: int) -> Any:
    """The conservative five-point matrix on ``count`` squared unknowns, written diagonal by diagonal."""
    from scipy import sparse

    nodes, faces = np.arange(1, count + 1) / (count + 1), (np.arange(count + 1) + 0.5) / (count + 1)
    across, along = (conductivity(*at) * (count + 1) ** 2 for at in ((faces[:, None], nodes), (nodes[:, None], faces)))
    main = across[:-1] + across[1:] + along[:, :-1] + along[:, 1:] + 1
    along[:, -1] = 0
    far, near = -across[1:-1].ravel(), -along[:, 1:].ravel()[:-1]
    return sparse.diags([far, near, main.ravel(), near, far], [-count, -1, 0, 1, count], format="csr")


def sine_transform_pair(values: Any) -> Any:
    """A two-dimensional sine transform and its inverse, on two threads."""
    from scipy import fft

    return fft.idstn(fft.dstn(values, 1, workers=2), 1, workers=2, overwrite_x=True)
