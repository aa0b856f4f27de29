"""Which linear solver to try first, and which after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from numpy.linalg import LinAlgError

from fdsolver.assembly.operator import Layout, Operator
from fdsolver.errors import UnsuitableSolverError
from fdsolver.solvers.direct import factorization
from fdsolver.solvers.modal.inverse import ModalInverse
from fdsolver.solvers.modal.separation import Separation
from fdsolver.support import limits

SOLVERS = ("auto", "modal", "direct", "krylov")
LARGE = 200_000  # unknowns beyond which each pass over the grid counts
_ASKED = "it was asked for"


class Candidate(NamedTuple):
    """A solver that is set up. For "krylov", ``inverse`` is the preconditioner."""

    name: str
    reason: str
    inverse: Any


def can_factor(layout: Layout) -> bool:
    """Whether a factorization could take over from an iteration, in tolerable time and memory."""
    return layout.size < 5000 or (
        factorization.separator(layout) <= 15_000 and factorization.memory(layout) < limits.memory_bytes()
    )


def candidates(
    operator: Operator, choice: str, companion: Callable[[], Operator] | None, repeated: bool
) -> Iterator[Candidate]:
    """The solvers in the order to try them. Each is set up only when the one before has failed."""
    layout = operator.layout
    shape = layout.shapes[0]
    if choice == "direct":
        yield from _factorizations(operator, _ASKED)
        return
    if choice == "auto" and (len(shape) == 1 or layout.inner is None):
        yield from _factorizations(
            operator, "one axis gives a banded matrix" if layout.inner else "the domain is no box"
        )
        return
    most = 3000 if layout.variational or repeated else 250 if len(layout.shapes) == 1 else 600
    separation, obstacle = None, "the operator does not separate"
    bordered = len(layout.shapes) > len(layout.inner or ())  # unknown numbers never separate
    if choice == "auto" and (layout.variational or bordered) and factorization.separator(layout) <= most:
        yield from _factorizations(operator, "the system is small")
        return
    try:
        if companion and layout.reach > 3 and max(shape) > 1500 and choice != "modal":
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
        raise UnsuitableSolverError(
            f"the modal solver cannot be used: {obstacle}.", 'Use solver = "auto".', key="solve.solver"
        )
    if choice == "auto" and factorization.separator(layout) <= most:
        yield from _factorizations(operator, f"the system is small, and {obstacle}")
        return
    if companion and max(shape) > 200:
        preconditioner = _preconditioner(companion(), None)
    else:
        preconditioner = _preconditioner(operator, separation)
    if preconditioner:
        yield Candidate(
            "krylov", _ASKED if choice == "krylov" else f"the system is large, and {obstacle}", preconditioner
        )
        if choice == "auto" and can_factor(layout):
            yield from _factorizations(operator, "the iteration stalled")
    elif choice == "krylov":
        raise UnsuitableSolverError(f"no preconditioner fits: {obstacle}.", 'Use solver = "auto".', key="solve.solver")
    else:
        yield from _factorizations(operator, obstacle)


def _preconditioner(operator: Operator, separation: Separation | None) -> ModalInverse | None:
    """The inverse of the nearest separable operator; without its convection if that spoils the modes."""
    rough = operator.layout.size > LARGE and len(operator.layout.shapes[0]) == 2
    for even, sweep in [(False, True)] * rough + [(False, False), (True, False)]:
        with suppress(LinAlgError):
            if even or separation is None:
                separation = Separation(operator, even)
            if rough:
                separation.drop_weak_terms()
            return ModalInverse(separation, rough, sweep)
    return None


def _factorizations(operator: Operator, reason: str) -> Iterator[Candidate]:
    layout = operator.layout
    for careful in (False, True):
        with suppress(LinAlgError):
            yield Candidate("direct", reason, factorization.DirectInverse(operator, careful))
        if factorization.is_dense(layout) or factorization.separator(layout) * layout.size > 2e7:
            return  # full pivoting would change nothing, or take minutes
