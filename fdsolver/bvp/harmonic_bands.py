"""The radial problems, an octave of harmonics at a time.

Harmonic n dies out like exp(-n |log(r / c)|) away from a loaded circle c. So each octave has a radial grid of its own,
graded toward the circles on its own scale, and on it the matrix is a polynomial in n. The response is smooth in n.
Past the harmonics that are solved one by one, a few values of n in each octave therefore stand for all of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse

from fdsolver.arrays import Array, Matrix
from fdsolver.bvp.harmonic_data import Action, RadialEnergy
from fdsolver.errors import SingularError
from fdsolver.expressions.jumps import merge_breaks
from fdsolver.grids.axis import Axis, composite_gauss, gauss_rule, unit_nodes
from fdsolver.stencils.splines import SplineLine

_DEPTHS = np.array([2.0, 5.0, 10.0, 18.0, 34.0])  # panels end where a layer has fallen to exp(-depth)


def panel_edges(energy: RadialEnergy, first: int, level: int) -> list[float]:
    """The joints of the radial grid for the octave that starts at harmonic ``first``."""
    n, span, cuts = max(first, 3), energy.high - energy.low, list(energy.features)
    for low, high in pairwise(energy.circles):
        for start, sign in ((low, 1), (high, -1)) if low else ((high, -1),):
            steps = np.zeros(len(_DEPTHS))  # log(r / start), by Newton's method
            for _ in range(12):
                bed = energy.decay * start
                misfit = n * steps + bed * np.expm1(steps) - sign * _DEPTHS
                steps = steps - np.maximum(misfit / (n + bed * np.exp(steps)), -2)
            reach = 0.42 * math.log(high / low) if low else 1.9
            cuts += (start * np.exp(steps[np.abs(steps) < reach])).tolist()
    edges = list(energy.circles)
    for cut in cuts:
        if energy.low < cut < energy.high and min(abs(cut - edge) for edge in edges) > 0.02 * min(
            span, cut / n, _length(energy)
        ):
            edges.append(cut)
    edges.sort()
    if first < 4 and energy.rough_center:
        edges += [edges[1] / 4**k for k in range(1, min(level + 2 * energy.rough_center - 1, 8))]
    for low, high in pairwise(sorted(edges)):
        if low and first < 32 and high > 2.5 * low:
            edges += np.geomspace(low, high, math.ceil(math.log(high / low, 2.5)) + 1)[1:-1].tolist()
    for low, high in pairwise(sorted(edges)):
        edges += np.linspace(low, high, math.ceil((high - low) / span * max(1, level - 1) - 1e-9) + 1)[1:-1].tolist()
    return merge_breaks(edges, energy.low, energy.high, 0.0)


def _length(energy: RadialEnergy) -> float:
    return 1 / energy.decay if energy.decay else math.inf


@lru_cache(maxsize=256)
def legendre_slopes(terms: int, order: int) -> Array:
    """The matrix that differentiates Legendre coefficients on the unit interval."""
    slopes = legendre.legder(np.eye(terms), order, scl=2)
    return np.vstack([slopes, np.zeros((terms - len(slopes), terms))])


@lru_cache(maxsize=64)
def _unit_panel(nodes: tuple[float, ...], spacing: str, order: int | None) -> tuple[Array, Matrix]:
    """The polynomial pieces of the difference splines on [0, 1], and the matrix of their Legendre coefficients."""
    line = SplineLine(Axis("r", (np.array(nodes),), spacing), order, True)
    pieces, terms = (np.array(nodes), max(order, 4)) if order else (np.array([0.0, 1.0]), line.size)
    fit = np.linalg.inv(legendre.legvander(2 * gauss_rule(terms)[0] - 1, terms - 1))
    values = sparse.csr_matrix(line.sample(composite_gauss(pieces, terms)[0]))
    return pieces, (sparse.kron(sparse.identity(len(pieces) - 1), fit) @ values).tocoo()


def _block_diagonal(blocks: Array) -> Matrix:
    count = np.arange(len(blocks) + 1)
    return sparse.bsr_matrix((np.ascontiguousarray(blocks), count[:-1], count)).tocsr()


class RadialGrid:
    """The energy of the harmonics on difference splines: half the square of (A_0 + n A_1 + n^2 A_2) u.

    The unknowns are the nodal values, and the slopes at the ends of each panel.

    Attributes
    ----------
    pieces
        The ends of the intervals on which the splines are polynomials.
    to_legendre
        The matrix from the unknowns to the Legendre coefficients of each piece.
    """

    def __init__(self, energy: RadialEnergy, axis: Axis, order: int | None) -> None:
        self.energy, self.axis = energy, axis
        self._join_panels(order)
        self.size, widths = self.to_legendre.shape[1], np.diff(self.pieces)[:, None]
        self.terms = self.to_legendre.shape[0] // len(widths)
        unit, weights = gauss_rule(self.terms + 3)
        self._r, self._weights = self.pieces[:-1, None] + widths * unit, widths * weights
        self._basis = legendre.legvander(2 * unit - 1, self.terms - 1)
        root = _square_root(energy.hessian(self._r)) * np.sqrt(self._weights)[..., None, None]
        self._strains = np.zeros((3, len(widths), len(unit), root.shape[2], self.terms))
        for k, (radial, around) in enumerate(energy.orders):
            slopes = self._basis @ legendre_slopes(self.terms, radial) / widths[..., None] ** radial
            self._strains[around] += (-1) ** (around // 2) * root[..., k, None] * slopes[:, :, None]
        self._strains = self._strains.reshape(3, len(widths), -1, self.terms)
        a, b, c = self._strains
        mixed = a.swapaxes(1, 2) @ c
        blocks = a.swapaxes(1, 2) @ a, b.swapaxes(1, 2) @ b + mixed + mixed.swapaxes(1, 2), c.swapaxes(1, 2) @ c
        self._from_legendre = self.to_legendre.T.tocsr()
        self._matrices = [(self._from_legendre @ _block_diagonal(part) @ self.to_legendre).tocoo() for part in blocks]
        self._bands = np.zeros((3, 1 + max(int((m.row - m.col).max()) for m in self._matrices), self.size))
        for band, m in zip(self._bands, self._matrices):
            lower = m.row >= m.col
            band[(m.row - m.col)[lower], m.col[lower]] = m.data[lower]

    def _join_panels(self, order: int | None) -> None:
        pieces, rows, columns, values, height = [], [], [], [], 0
        self._starts = np.cumsum([0, *map(len, self.axis.panels)])
        for start, nodes in zip(self._starts, self.axis.panels):
            width, spacing = nodes[-1] - nodes[0], self.axis.spacing
            unit = (nodes - nodes[0]) / width if spacing == "given" else unit_nodes(len(nodes) - 1, spacing)
            ends, matrix = _unit_panel(tuple(unit), spacing, order)
            pieces.append(nodes[0] + width * ends[:-1])
            rows.append(height + matrix.row)
            columns.append(start + matrix.col)
            values.append(matrix.data * np.where((matrix.col == 1) | (matrix.col == len(nodes) + 1), width, 1.0))
            height += matrix.shape[0]
        self.pieces = np.concatenate([*pieces, self.axis.edges[-1:]])
        self.to_legendre = sparse.csr_matrix((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))

    def radii(self, action: Action) -> Array:
        """The radii at which `right_side` wants an action."""
        return self._r.ravel() if action.radius is None else np.array([action.radius])

    def right_side(self, action: Action, values: Array) -> Array:
        """The load vector and the given values, stacked, for each column of values at `radii`."""
        sides = np.zeros((2, self.size, values.shape[1]), values.dtype)
        if action.radius is None:
            work = self._basis.T @ (self._weights[..., None] * values.reshape(*self._r.shape, -1))
            sides[0] = self._from_legendre @ work.reshape(-1, values.shape[1])
        else:
            joint = np.abs(self.axis.edges - action.radius).argmin()
            sides[int(action.given), self._starts[joint] + action.rank] = values[0]
        return sides

    def _free(self, n: float) -> Array:
        """Which unknowns no condition fixes. At the center only harmonic 0 has a value, and only harmonic 1 a slope."""
        free = np.ones(self.size, bool)
        if not self.energy.low:
            free[:2] = n == 0, n == 1
        for end, rank in self.energy.held:
            free[self._starts[end] + rank] = False
        return free

    def system(self, n: float, sides: Array) -> tuple[Matrix, Array]:
        """The matrix and the right sides of one harmonic. The row of a fixed unknown states its value."""
        free = self._free(n)
        matrix = sum(n ** (2 * k) * part.tocsr() for k, part in enumerate(self._matrices))
        return sparse.diags(1.0 * free) @ matrix + sparse.diags(1.0 * ~free), np.where(free[:, None], *sides)

    def solve(self, n: float, sides: Array) -> tuple[Array, Array]:
        """The Legendre coefficients of one harmonic for each real right side, and those of its round-off.

        The matrix squares the condition of the strains, so the answer is refined with the strains themselves.
        """
        free = self._free(n)
        strains = self._strains[0] + n * self._strains[1] + n * n * self._strains[2]
        for factor in (self._cholesky, self._augmented):
            try:
                inverse = factor(n, strains, free)
            except (linalg.LinAlgError, RuntimeError):
                continue
            vector, last = sides[1].copy(), math.inf
            for _ in range(12):
                stress = strains @ (self.to_legendre @ vector).reshape(len(strains), self.terms, -1)
                forces = self._from_legendre @ (strains.swapaxes(1, 2) @ stress).reshape(-1, vector.shape[1])
                step = inverse((sides[0] - forces) * free[:, None]) * free[:, None]
                vector += step
                change = float((np.abs(step).max(axis=0) / (np.abs(vector).max(axis=0) + 1e-300)).max())
                if change < 1e-9 * min(1.0, 1e-5 / max(change / last, 1e-300)) or change > 0.2 * last:
                    break
                last = change
            if change < (1e-9 if factor == self._cholesky else 1e-5):
                return self.to_legendre @ vector, self.to_legendre @ (step * min(1.0, 10 * change / last))
        raise SingularError(
            f"harmonic {n:g} is singular, or so nearly that round-off swamps it.",
            "Stiffen the support, move circles that nearly coincide together, or use fewer cells.",
        )

    def _cholesky(self, n: float, strains: Array, free: Array) -> Callable[[Array], Array]:
        band = self._bands[0] + n**2 * self._bands[1] + n**4 * self._bands[2]
        for k in np.flatnonzero(~free):
            offsets = np.arange(min(k + 1, len(band)))
            band[:, k], band[offsets, k - offsets], band[0, k] = 0.0, 0.0, 1.0
        factor = linalg.cholesky_banded(band, lower=True, check_finite=False)
        return lambda forces: linalg.cho_solve_banded((factor, True), forces, check_finite=False)

    def _augmented(self, n: float, strains: Array, free: Array) -> Callable[[Array], Array]:
        """Keep the stresses as unknowns, for very thin panels and very soft supports."""
        from scipy.sparse.linalg import norm, splu

        matrix = _block_diagonal(np.linalg.qr(strains, mode="r")) @ self.to_legendre
        scale = free / (norm(matrix, axis=0) + 1e-300)
        matrix, count, shift = matrix @ sparse.diags(scale), matrix.shape[0], 1e-8
        blocks = [[-shift * sparse.identity(count), matrix], [matrix.T, sparse.diags(1.0 * ~free)]]
        factor = splu(sparse.bmat(blocks, format="csc"))

        def inverse(forces: Array) -> Array:
            padded = np.vstack([np.zeros((count, forces.shape[1])), scale[:, None] * forces / shift])
            return np.asarray(scale[:, None] * factor.solve(padded)[count:])

        return inverse


def _square_root(hessian: Array) -> Array:
    """Matrices R with R^T R equal to the given ones, which are positive semidefinite."""
    scale = np.sqrt(np.diagonal(hessian, axis1=-2, axis2=-1))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(hessian / safe[..., None] / safe[..., None, :])
    values = np.where(values > 1e-13, values, 0.0)
    root = np.sqrt(values)[..., None] * vectors.swapaxes(-1, -2) * scale[..., None, :]
    return np.asarray(root[..., values.reshape(-1, values.shape[-1]).any(axis=0), :])


@dataclass(frozen=True, eq=False)
class Band:
    """The radial functions of one octave, without their coefficients.

    Attributes
    ----------
    pieces, terms
        The intervals, and the number of Legendre coefficients on each.
    n
        The harmonics that were solved. Each has ``columns`` functions: the real and the imaginary part of its
        coefficient, or in a sampled octave the response to each kind of source.
    first
        The lowest harmonic of a sampled octave; zero if each harmonic was solved.
    """

    pieces: Array
    terms: int
    n: Array
    columns: int
    first: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its coefficients."""
        return len(self.pieces) - 1, self.terms, len(self.n) * self.columns
