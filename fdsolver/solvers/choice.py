"""Which linear solver to try first, and which after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

from numpy.linalg import LinAlgError

from fdsolver.assembly.operator import Layout, Operator
from fdsolver.errors import UnsuitableSolverError
from fdsolver.solvers.direct import factorization
from fdsolver.solvers.direct.condensation import Condensation
from fdsolver.solvers.modal.inverse import ModalInverse
from fdsolver.solvers.modal.separation import Separation
from fdsolver.support import limits
from fdsolver.support.arrays import Array

SOLVERS = ("auto", "modal", "direct", "krylov")
LARGE = 200_000  # unknowns beyond which each pass over the grid counts
_ASKED = "it was asked for"

_ALWAYS_FACTORABLE = 5000  # unknowns whose factors are affordable even if they are full
_WIDEST_SEPARATOR = 15_000  # beyond this a factorization takes minutes
_FULL_PIVOTING_WORK = 2e7  # separator times unknowns, beyond which full pivoting takes minutes

# The widest separators at which factoring is faster than iterating.
_SEPARATOR_ONE_FIELD = 250
_SEPARATOR_COUPLED = 600  # the preconditioner misses part of the coupling, so the iteration is slower
_SEPARATOR_REUSED = 3000  # for an energy, whose iteration is slowest, and for factors that serve many solves

# Finding the modes of an axis costs the cube of its nodes, unless its matrix is tridiagonal as the companion's is.
_WIDE_REACH = 3  # stencils that reach further than this are far from tridiagonal
_LONG_FOR_OWN_MODES = 1500  # nodes beyond which such modes cost more than an iteration
_LONG_FOR_PRECONDITIONER = 200  # nodes beyond which the companion's modes make the cheaper preconditioner


class Inverse(Protocol):
    """The inverse of an operator, or of one near it. Several threads may call it at once."""

    @property
    def is_dense(self) -> bool:
        """Whether its work lies in dense products, which gain from the threads of BLAS."""

    @property
    def single(self) -> bool:
        """Whether it works in single precision."""

    @property
    def spread(self) -> float:
        """The ratio of its largest eigenvalue to its smallest, in magnitude; infinite if that is not known."""

    def __call__(self, rhs: Array) -> Array:
        """The solution for a right-hand side, which is left as it was."""


class Candidate(NamedTuple):
    """A solver that is set up. For "krylov", ``inverse`` is the preconditioner."""

    name: str
    reason: str
    inverse: Inverse


def can_factor(layout: Layout) -> bool:
    """Whether a factorization could take over from an iteration, in tolerable time and memory."""
    if layout.size < _ALWAYS_FACTORABLE:
        return True
    return factorization.separator(layout) <= _WIDEST_SEPARATOR and factorization.memory(layout) < limits.memory_bytes()


def candidates(
    operator: Operator, choice: str, companion: Callable[[], Operator] | None, repeated: bool
) -> Iterator[Candidate]:
    """The solvers in the order to try them. Each is set up only when the one before has failed."""
    layout = operator.layout
    if reason := _reason_to_factor(layout, choice, repeated):
        yield from _factorizations(operator, reason)
        return

    longest = max(layout.shapes[0])
    separation, obstacle = None, "the operator does not separate"
    try:
        if companion and layout.reach > _WIDE_REACH and longest > _LONG_FOR_OWN_MODES and choice != "modal":
            obstacle = "the modes of such wide stencils would take long to find"
        else:
            separation = Separation(operator)
            if separation.exact and choice != "krylov" and (inverse := ModalInverse(separation)).exact:
                yield Candidate("modal", _ASKED if choice == "modal" else "the operator separates", inverse)
                if choice == "modal":
                    return
                obstacle = "the modal solution failed its check"
    except LinAlgError as error:
        separation, obstacle = None, f"the operator has no usable modes: {error}"
    if choice == "modal":
        raise _unsuitable(f"the modal solver cannot be used: {obstacle}.")
    if choice == "auto" and _is_small(layout, repeated):
        yield from _factorizations(operator, f"the system is small, and {obstacle}")
        return

    if companion and longest > _LONG_FOR_PRECONDITIONER:
        preconditioner = _preconditioner(companion(), None)
    else:
        preconditioner = _preconditioner(operator, separation)
    if preconditioner:
        reason = _ASKED if choice == "krylov" else f"the system is large, and {obstacle}"
        yield Candidate("krylov", reason, preconditioner)
        if choice == "auto" and can_factor(layout):
            yield from _factorizations(operator, "the iteration stalled")
    elif choice == "krylov":
        raise _unsuitable(f"no preconditioner fits: {obstacle}.")
    else:
        yield from _factorizations(operator, obstacle)


def _unsuitable(cause: str) -> UnsuitableSolverError:
    return UnsuitableSolverError(cause, 'Use solver = "auto".', key="solve.solver")


def _reason_to_factor(layout: Layout, choice: str, repeated: bool) -> str | None:
    """Why no other solver is worth trying, if that is so."""
    if choice != "auto":
        return _ASKED if choice == "direct" else None
    if layout.inner is None:
        return "the domain is no box"
    if len(layout.shapes[0]) == 1:
        return "one axis gives a banded matrix"
    bordered = len(layout.shapes) > len(layout.inner)  # unknown numbers never separate
    if (layout.variational or bordered) and _is_small(layout, repeated):
        return "the system is small"
    return None


def _is_small(layout: Layout, repeated: bool) -> bool:
    """Whether a factorization is faster than an iteration."""
    if layout.variational or repeated:
        widest = _SEPARATOR_REUSED
    else:
        widest = _SEPARATOR_ONE_FIELD if len(layout.shapes) == 1 else _SEPARATOR_COUPLED
    return factorization.separator(layout) <= widest


def _preconditioner(operator: Operator, separation: Separation | None) -> ModalInverse | None:
    """The inverse of the nearest separable operator; without its convection if that spoils the modes."""
    rough = operator.layout.size > LARGE and len(operator.layout.shapes[0]) == 2

    def inverse_of(separation: Separation, sweep: bool = False) -> ModalInverse:
        if rough:
            separation.drop_weak_terms()
        return ModalInverse(separation, rough, sweep)

    for sweep in (True, False) if rough else (False,):
        with suppress(LinAlgError):
            separation = separation or Separation(operator)
            return inverse_of(separation, sweep)
    with suppress(LinAlgError):
        return inverse_of(Separation(operator, even=True))
    return None


def _factorizations(operator: Operator, reason: str) -> Iterator[Candidate]:
    """The fast factorization, and then one that pivots fully."""
    layout = operator.layout
    if layout.patches is not None:
        with suppress(LinAlgError):
            yield Candidate("direct", reason, Condensation(operator))
    for careful in (False, True):
        with suppress(LinAlgError):
            yield Candidate("direct", reason, factorization.DirectInverse(operator, careful))
        if factorization.is_dense(layout) or factorization.separator(layout) * layout.size > _FULL_PIVOTING_WORK:
            return  # full pivoting would change nothing, or take minutes
