"""What one grid yields."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from fdsolver.states.state import Measure, State


class Kind(Enum):
    """The kinds of things whose convergence is judged."""

    RESULT = "a number that is reported"
    FIELD = "an unknown function, at its worst node"
    MULTIPLIER = "the source that a constraint adds to an equation; it must come out as zero"
    CHECK = "something without a value that the task wants settled, such as the course of a path"


class Goal(NamedTuple):
    """Something that has to converge."""

    name: str
    kind: Kind = Kind.RESULT


@dataclass(eq=False)
class RoundOff:
    """How far rounding moves each goal. ``data_share`` is the share of the data that is itself round-off."""

    goals: dict[Goal, float] = field(default_factory=dict)
    data_share: float = 0.0


@dataclass(eq=False)
class Level:
    """The outcome of a task on one grid.

    Attributes
    ----------
    states
        The solutions that the grid has to resolve; the first is the one to show.
    goals
        The numbers that have to converge.
    round_off
        Measures the round-off. It holds the factorization, so it is dropped once the level is judged.
    infinite
        The results that are known to be infinite, with their signs. They are no goals.
    unsettled
        What the task itself wants a finer grid for, whatever the goals say.
    compliance
        The response of the softest mode to a unit source, if the operator can resonate.
    round_off_bound
        A bound on the round-off, relative to the size of each field, where one is known without work.
    accuracy
        The relative error at which its iterations stopped, if there were any.
    """

    states: list[State]
    goals: dict[Goal, Measure]
    solver: str
    reason: str
    round_off: Callable[[], RoundOff] | None = None
    warnings: list[str] = field(default_factory=list)
    infinite: dict[str, float] = field(default_factory=dict)
    unsettled: str = ""
    compliance: float = 0.0
    round_off_bound: float = math.inf
    accuracy: float = 0.0
