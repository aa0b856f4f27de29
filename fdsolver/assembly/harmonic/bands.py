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

from fdsolver.assembly.harmonic.data import Action, RadialEnergy
from fdsolver.errors import SingularError
from fdsolver.expressions.jumps import merge_breaks
from fdsolver.stencils.axis import Axis, composite_gauss, gauss_rule, unit_nodes
from fdsolver.stencils.splines import SplineLine
from fdsolver.support.arrays import EPS, Array, Matrix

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
            reach = 0.42 * math.log(high / low) if low else 1.0 if first < 8 else 1.9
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


def panel_cells(energy: RadialEnergy, first: int, edges: list[float], most: int) -> list[int]:
    """The cells of each panel. One that is thin for its harmonics needs few, and more would only add round-off."""
    if energy.features:
        return [most] * (len(edges) - 1)
    rate = energy.decay + 4 / (energy.high - energy.low)
    depths = [(high - low) * (max(2 * first, 3) / high + rate) for low, high in pairwise(edges)]
    return [math.ceil(most / min(3, 1 - 0.45 * math.log(min(depth, 1.0)))) for depth in depths]


def _length(energy: RadialEnergy) -> float:
    return 1 / energy.decay if energy.decay else math.inf


@lru_cache(maxsize=256)
def legendre_slopes(terms: int, order: int) -> Array:
    """The matrix that differentiates Legendre coefficients on the unit interval."""
    slopes = legendre.legder(np.eye(terms), order, scl=2)
    return np.vstack([slopes, np.zeros((terms - len(slopes), terms))])


@lru_cache(maxsize=64)
def _unit_panel(nodes: tuple[float, ...], spacing: str, order: int | None) -> tuple[Array, Matrix]:
    """The polynomial pieces of the difference splines on [0, 1], and the matrix of their Legendre coefficients.

    It acts on the first value, and on the others less that one, so that a constant comes out without round-off.
    """
    line = SplineLine(Axis("r", (np.array(nodes),), spacing), order, True)
    pieces, terms = (np.array(nodes), max(order, 4)) if order else (np.array([0.0, 1.0]), line.size)
    fit = np.linalg.inv(legendre.legvander(2 * gauss_rule(terms)[0] - 1, terms - 1))
    values = sparse.csr_matrix(line.sample(composite_gauss(pieces, terms)[0]))
    matrix = sparse.csc_matrix(sparse.kron(sparse.identity(len(pieces) - 1), fit) @ values)
    constant = sparse.csc_matrix(1.0 * (np.arange(matrix.shape[0]) % terms == 0)[:, None])
    return pieces, sparse.hstack([constant, matrix[:, 1:]], format="coo")


def _block_diagonal(blocks: Array) -> Matrix:
    count = np.arange(len(blocks) + 1)
    return sparse.bsr_matrix((np.ascontiguousarray(blocks), count[:-1], count)).tocsr()


class RadialGrid:
    """The energy of the harmonics on difference splines: half the square of (A_0 + n A_1 + n^2 A_2) u.

    The unknowns are the nodal values, and the slopes at the ends of each panel. ``richness`` multiplies the points of
    the quadrature.

    Attributes
    ----------
    pieces
        The ends of the intervals on which the splines are polynomials.
    """

    def __init__(self, energy: RadialEnergy, axis: Axis, order: int | None, richness: int = 1) -> None:
        self.energy, self.axis = energy, axis
        self._join_panels(order)
        whole = self._expand @ self._localize
        self.size, widths = whole.shape[1], np.diff(self.pieces)[:, None]
        self.terms = whole.shape[0] // len(widths)
        unit, weights = gauss_rule(richness * (self.terms + 3))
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
        self._matrices = [(whole.T @ (_block_diagonal(part) @ whole)).tocoo() for part in blocks]
        self._bands = np.zeros((3, 1 + max(int((m.row - m.col).max()) for m in self._matrices), self.size))
        for band, m in zip(self._bands, self._matrices):
            lower = m.row >= m.col
            band[(m.row - m.col)[lower], m.col[lower]] = m.data[lower]

    def _join_panels(self, order: int | None) -> None:
        pieces, entries, height, sizes = [], [], 0, np.array([len(nodes) + 2 for nodes in self.axis.panels])
        self._starts, offsets = np.cumsum([0, *(sizes - 2)]), np.cumsum([0, *sizes])
        for offset, nodes in zip(offsets, self.axis.panels):
            width, spacing = nodes[-1] - nodes[0], self.axis.spacing
            unit = (nodes - nodes[0]) / width if spacing == "given" else unit_nodes(len(nodes) - 1, spacing)
            ends, matrix = _unit_panel(tuple(unit), spacing, order)
            pieces.append(nodes[0] + width * ends[:-1])
            scale = np.where((matrix.col == 1) | (matrix.col == len(nodes) + 1), width, 1.0)
            entries.append((matrix.data * scale, height + matrix.row, offset + matrix.col))
            height += matrix.shape[0] if order else sizes.max()
        self.pieces = np.concatenate([*pieces, self.axis.edges[-1:]])
        values, rows, columns = map(np.concatenate, zip(*entries))
        self._expand = sparse.csr_matrix((values, (rows, columns)), (height, offsets[-1]))
        own, panel = np.arange(offsets[-1]), np.repeat(np.arange(len(sizes)), sizes)
        place, first = own - offsets[panel], self._starts[panel]
        later = (place > 1) & (place < sizes[panel] - 1)
        signs = np.r_[np.ones(len(own)), -np.ones(later.sum())]
        self._localize = sparse.csr_matrix((signs, (np.r_[own, own[later]], np.r_[first + place, first[later]])))
        self._transposes = self._localize.T, self._expand.T

    def _to_legendre(self, vector: Array) -> Array:
        """The Legendre coefficients of each piece, from the unknowns."""
        return np.asarray(self._expand @ (self._localize @ vector))

    def _to_forces(self, work: Array) -> Array:
        """The forces on the unknowns, from those on the Legendre coefficients."""
        return np.asarray(self._transposes[0] @ (self._transposes[1] @ work.reshape(-1, work.shape[-1])))

    def radii(self, action: Action) -> Array:
        """The radii at which `right_side` wants an action."""
        return self._r.ravel() if action.radius is None else np.array([action.radius])

    def right_side(self, action: Action, values: Array) -> Array:
        """The load vector and the given values, stacked, for each column of values at `radii`."""
        sides = np.zeros((2, self.size, values.shape[1]), values.dtype)
        if action.radius is None:
            work = self._basis.T @ (self._weights[..., None] * values.reshape(*self._r.shape, -1))
            sides[0] = self._to_forces(work)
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
        return sparse.diags(1.0 * free) @ matrix + sparse.diags(1.0 * ~free), np.where(
            free[:, None], sides[0], sides[1]
        )

    def solve(self, n: float, sides: Array) -> tuple[Array, Array]:
        """The Legendre coefficients of one harmonic for each real right side, and those of its round-off.

        The matrix squares the condition of the strains, so the answer is refined with the strains themselves. The
        corrections add up in the coefficients, where a large rigid motion takes no digits from the curvature.
        """
        free = self._free(n)
        strains = self._strains[0] + n * self._strains[1] + n * n * self._strains[2]
        for factor in (self._cholesky, self._augmented):
            try:
                inverse = factor(n, strains, free)
            except (linalg.LinAlgError, RuntimeError):
                continue
            total, last = self._to_legendre(sides[1]), math.inf
            for _ in range(16):
                stress = strains @ total.reshape(len(strains), self.terms, -1)
                forces = self._to_forces(strains.swapaxes(1, 2) @ stress)
                step = self._to_legendre(inverse((sides[0] - forces) * free[:, None]) * free[:, None])
                total += step
                change = float((np.abs(step).max(axis=0) / (np.abs(total).max(axis=0) + 1e-300)).max())
                rate, last = change / last, change
                if not change or rate > 0.2 or 0 < rate * change < 1e-18:
                    break
            if change < (1e-9 if factor == self._cholesky else 1e-3):
                shaken = 8 * EPS * sides[0] * (np.cos(np.arange(self.size) ** 2.0) * free)[:, None]
                noise = self._to_legendre(inverse(shaken)) + self._round_off(n, total)
                return total, noise + step * min(1.0, 10 * rate)
        raise SingularError(
            f"harmonic {n:g} is singular, or so nearly that round-off swamps it.",
            "Stiffen the support, move circles that nearly coincide together, or use fewer cells.",
        )

    def _round_off(self, n: float, coefficients: Array) -> Array:
        """A sample of what rounding does: it shifts each piece, and bends it by leaving slight kinks at the joints."""
        values, k = coefficients.reshape(-1, self.terms, coefficients.shape[1]), np.arange(self.terms)
        rate = n / self.pieces[1:] + self.energy.decay + 1 / (self.energy.high - self.energy.low)
        depth = np.minimum(np.diff(self.pieces) * rate, 1.0)[:, None]
        shares = np.where(k < 2, 2.0, np.where(k == 2, 30 * depth, 40 * depth**2 / np.maximum(k, 1) ** 3))
        signs = np.cos((n + np.arange(values.size)) ** 2).reshape(values.shape) * (values != 0)
        sizes = np.where((k > 0)[:, None] & (n == 0), *(np.abs(values[:, j:]).max(axis=1)[:, None] for j in (1, 0)))
        return np.asarray(EPS * shares[..., None] * sizes * signs).reshape(coefficients.shape)

    def _cholesky(self, n: float, strains: Array, free: Array) -> Callable[[Array], Array]:
        band = self._bands[0] + n**2 * self._bands[1] + n**4 * self._bands[2]
        for k in map(int, np.flatnonzero(~free)):
            offsets = np.arange(min(k + 1, len(band)))
            band[:, k], band[offsets, k - offsets], band[0, k] = 0.0, 0.0, 1.0
        factor = linalg.cholesky_banded(band, lower=True, check_finite=False)
        return lambda forces: linalg.cho_solve_banded((factor, True), forces, check_finite=False)

    def _augmented(self, n: float, strains: Array, free: Array) -> Callable[[Array], Array]:
        """Keep the stresses as unknowns, for very thin panels and very soft supports."""
        from scipy.sparse.linalg import norm, splu

        matrix = _block_diagonal(np.asarray(np.linalg.qr(strains, mode="r"))) @ self._expand @ self._localize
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
