"""The modal decomposition of one axis: A V = B V diag(eigenvalues)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from fdsolver.assembly.maps import along
from fdsolver.solvers.modal.ends import EXACT
from fdsolver.support.arrays import TINY, Array, Coefficient, Matrix, dense, irregular, largest
from fdsolver.support.threads import thread_count

_TRANSFORM_SIZE = 64  # below this a product with the modal matrix is faster
_THREADED_SIZE = 100_000  # values below which starting threads costs a transform more than it gains
_WORST_CONDITION = 1e9  # of the modal matrix; iterative refinement could not make up for a worse one
_EXACT_PRODUCT = 1e-12  # the share by which round-off lets two products with a matrix differ
_WIDEST_SCALING = 200  # the range of a symmetrizer's logarithm, well within that of floating point


class Modes:
    """The modes of the pair (A, B) of difference matrices on the inner nodes of an axis.

    Attributes
    ----------
    stiffness, mass : matrix
        A and B, with the conditions of both ends eliminated. For explicit stencils B is the identity.
    has_mass : bool
        Whether B is other than the identity.
    eigenvalues : array
    matrix : array
        The modal matrix V, one mode in each column.
    kind : {"sine", "fourier", "symmetric", "general"}
        The first two are applied by fast transforms.
    """

    eigenvalues: Array
    weights: Coefficient = 1.0  # the diagonal that `forward` leaves of B

    def __init__(self, stiffness: Matrix, mass: Matrix | None, single: bool = False) -> None:
        self.stiffness, self._mass = stiffness, mass
        self.has_mass = mass is not None
        size = stiffness.shape[0]
        for kind, spectrum in (("sine", _sine_spectrum), ("fourier", _fourier_spectrum)):
            top = spectrum(stiffness) if size >= _TRANSFORM_SIZE else None
            if top is not None and (bottom := 1.0 if mass is None else spectrum(mass)) is not None:
                self.kind, self.eigenvalues, self.weights = kind, top / bottom, bottom
                return
        left = self._decompose(dense(stiffness), None if mass is None else dense(mass))
        precision = np.float32 if single and np.isrealobj(left) else left.dtype
        self._left, self._right = left.astype(precision, copy=False), self.matrix.astype(precision, copy=False)

    def _decompose(self, a: Array, b: Array | None) -> Array:
        """Set the eigenvalues and the modal matrix V, and return the inverse of B V."""
        if b is not None and _is_symmetric(a) and _is_symmetric(b) and np.all(np.diag(b) > 0):
            self.kind = "symmetric"
            self.eigenvalues, self.matrix = linalg.eigh(a, b)
            return self.matrix.T
        reduced = a if b is None else np.linalg.solve(b, a)
        scale = _symmetrizer(reduced) if len(a) >= _TRANSFORM_SIZE else None
        if scale is None:
            self.kind = "general"
            self.eigenvalues, self.matrix, left = _eigenvectors(reduced)
        else:
            reduced = reduced * scale[:, None] / scale
            if np.count_nonzero(reduced) == 3 * len(a) - 2:
                self.eigenvalues, vectors = linalg.eigh_tridiagonal(np.diag(reduced), np.diag(reduced, 1))
            else:
                self.eigenvalues, vectors = linalg.eigh(reduced, overwrite_a=True, driver="evd")
            self.kind = "symmetric"
            self.matrix, left = vectors / scale[:, None], vectors.T * scale
        if not (np.abs(self.matrix) @ np.abs(left).sum(axis=1)).max() < _WORST_CONDITION:
            raise np.linalg.LinAlgError("its modal matrix is ill-conditioned, as under strong convection")
        return np.asarray(left if b is None else np.linalg.solve(b.T, left.T).T)

    @cached_property
    def mass(self) -> Matrix:
        if self._mass is not None:
            return self._mass
        size = len(self.eigenvalues)
        return np.eye(size) if isinstance(self.stiffness, np.ndarray) else sparse.eye_array(size, format="csr")

    @cached_property
    def matrix(self) -> Array:
        size = len(self.eigenvalues)
        if self.kind == "fourier":
            return np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
        j = np.arange(1, size + 1)
        return np.asarray(np.sqrt(2 / (size + 1)) * np.sin(np.pi * np.outer(j, j) / (size + 1)))

    def _transform(self, name: str, values: Array, axis: int) -> Array:
        from scipy import fft

        workers = thread_count() if values.size > _THREADED_SIZE else 1
        extra = {"type": 1, "norm": "ortho"} if name == "dst" else {}
        return np.asarray(getattr(fft, name)(values, axis=axis, overwrite_x=True, workers=workers, **extra))

    def forward(self, values: Array, axis: int) -> Array:
        """Right-hand sides to modal loads. The input may be overwritten."""
        if self.kind in ("sine", "fourier"):
            return self._transform("dst" if self.kind == "sine" else "fft", values, axis)
        return along(self._left, values, axis)

    def backward(self, values: Array, axis: int) -> Array:
        """Modal amplitudes to nodal values. The input may be overwritten."""
        if self.kind in ("sine", "fourier"):
            return self._transform("dst" if self.kind == "sine" else "ifft", values, axis)
        return along(self._right, values, axis)

    def project(self, matrix: Matrix) -> tuple[Array, bool]:
        """Another matrix's diagonal in these modes, over that of B, and whether it has nothing else."""
        if matrix is self.stiffness:
            return self.eigenvalues, True
        probe = irregular(matrix.shape[0])
        basis, target = np.stack([self.stiffness @ probe, self.mass @ probe], axis=1), matrix @ probe
        scale = np.abs(basis).max(axis=0) + TINY
        factors = np.linalg.lstsq(basis / scale, target, rcond=None)[0] / scale
        if largest(basis @ factors - target) <= _EXACT_PRODUCT * largest(target):
            return factors[0] * self.eigenvalues + factors[1], True
        if self.kind == "fourier" and (spectrum := _fourier_spectrum(matrix)) is not None:
            return spectrum / self.weights, True
        if self.kind in ("sine", "fourier"):
            return np.diag(self.forward(np.array(matrix @ self.matrix), 0)) / self.weights, False
        return np.einsum("ij,ji->i", self._left, matrix @ self.matrix), False


def belong_to(modes: Modes, stiffness: Matrix, mass: Matrix | None) -> bool:
    """Whether modes are those of this pair too, as on the second axis of a square. No mass stands for the identity."""
    if modes.stiffness.shape != stiffness.shape:
        return False
    if mass is None and isinstance(stiffness, np.ndarray) and not modes.has_mass:
        return bool((modes.stiffness == stiffness).all())
    probe = irregular(stiffness.shape[0])
    pairs = (modes.stiffness @ probe, stiffness @ probe), (modes.mass @ probe, probe if mass is None else mass @ probe)
    return all(bool(np.all(np.abs(a - b) <= EXACT * np.abs(a))) for a, b in pairs)


def _eigenvectors(matrix: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues, the right eigenvectors and their inverse. Small real cases skip the cost of NumPy's wrappers."""
    if len(matrix) < _TRANSFORM_SIZE:
        real, imaginary, _, vectors, status = linalg.lapack.dgeev(matrix, compute_vl=False)
        if not (status or np.count_nonzero(imaginary)):
            _, _, inverse, status = linalg.lapack.dgesv(vectors, np.eye(len(matrix)))
            if not status:
                return real, vectors, inverse
    values, vectors = np.linalg.eig(matrix)
    return values, vectors, np.linalg.inv(vectors)


def has_transform(matrix: Matrix) -> bool:
    """Whether a sine or Fourier transform diagonalizes a matrix."""
    return _sine_spectrum(matrix) is not None or _fourier_spectrum(matrix) is not None


def _is_symmetric(matrix: Array) -> bool:
    return largest(matrix - matrix.T) <= EXACT * largest(matrix)


def _symmetrizer(matrix: Array) -> Array | None:
    """A diagonal d for which d A / d is symmetric, if there is one."""
    above, below = np.diag(matrix, 1), np.diag(matrix, -1)
    if not np.all(np.sign(above) * np.sign(below) > 0):
        return None
    logarithm = np.concatenate([[0.0], np.cumsum(np.log(above / below) / 2)])
    if np.ptp(logarithm) > _WIDEST_SCALING:
        return None
    scale = np.exp(logarithm - logarithm.mean())
    similar = matrix * scale[:, None] / scale
    return scale if largest(similar - similar.T) <= _EXACT_PRODUCT * largest(similar) else None


def _sine_spectrum(matrix: Matrix) -> Array | None:
    """The eigenvalues of a symmetric tridiagonal Toeplitz matrix; None for any other."""
    size, center, side = matrix.shape[0], matrix.diagonal(), matrix.diagonal(1)
    gaps = largest(center - center[0]), largest(side - side[0]), largest(matrix.diagonal(-1) - side[0])
    outside = abs(matrix).sum() - size * abs(center[0]) - 2 * (size - 1) * abs(side[0])
    if max(*gaps, abs(outside) / size) > EXACT * abs(center[0]):
        return None
    row_sum = center[0] + 2 * side[0]
    return np.asarray(row_sum - 4 * side[0] * np.sin(np.pi / 2 * np.arange(1, size + 1) / (size + 1)) ** 2)


def _fourier_spectrum(matrix: Matrix) -> Array | None:
    """The eigenvalues of a circulant matrix; None for any other."""
    probe = irregular(matrix.shape[0])
    image = matrix @ probe
    if largest(matrix @ np.roll(probe, 1) - np.roll(image, 1)) > _EXACT_PRODUCT * largest(image):
        return None
    return np.fft.fft(matrix @ np.eye(len(probe), 1)[:, 0])
