"""Marguerre's shallow shell in two forms, each as the arguments of a `Problem`.

The formulas name the shell's data as shell_z, shell_load and so on, out of the user's way.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fdsolver.structures.modes import EIGENVALUES
from fdsolver.structures.shallow.motions import Motions
from fdsolver.structures.shallow.sections import BENDING, STRETCHING, Section, Triple
from fdsolver.structures.supports import Supports

SUPPORTS = ("diaphragm", "clamped", "hinged", "free", "guided")
SHARE = "load_share"  # the parameter that multiplies the load of a nonlinear shell
RATE = "shell_rate"  # the parameter, zero, that puts a mass on w alone, for judging stability
RACKING = "racking"  # the unknown angle by which the plan shears between four diaphragms
_NITSCHE = 8  # times the penalty's scale; about 4 is the least that keeps the energy positive
_ALIGNED = 1e-9  # a smaller component of a normal is zero


class Action(NamedTuple):
    """What acts on the shell: the force per area along w, and the potential of all forces, in u, v and w."""

    force: str
    potential: str


def loads(nonlinear: bool) -> Action:
    """The stated loads."""
    work = "shell_load*w + shell_load_x*({u}) + shell_load_y*({v})"
    if nonlinear:
        return Action(f"{SHARE}*shell_load + pucher(F, w) + {RATE}*w", f"-{SHARE}*({work}) - {RATE}*w^2/2")
    return Action("shell_load", f"-({work})")


_SQUARED, _FACTOR = EIGENVALUES["vibration"], EIGENVALUES["buckling"]
INERTIA = Action(f"{_SQUARED}*shell_mass*w", f"-{_SQUARED}*shell_mass*w^2/2")
PRESTRESS = Action(  # the first is for forces that are in balance in the plane
    f"{_FACTOR}*(shell_n_x*w_xx + 2*shell_n_xy*w_xy + shell_n_y*w_yy)",
    f"{_FACTOR}*(shell_n_x*w_x^2/2 + shell_n_xy*w_x*w_y + shell_n_y*w_y^2/2)",
)


def stress_function_form(section: Section, action: Action, nonlinear: bool, uniform: bool) -> dict[str, Any]:
    """Equilibrium and compatibility on four diaphragms, as four equations of second order.

    With M = D lap(w) and S = lap(F)/(E h), all four unknowns vanish on the sides, so they share their sine modes.
    Unless the stiffness is ``uniform``, its own curvature adds a term to each of the two laws.
    """
    equilibrium = "laplacian(shell_M) - pucher(shell_z, F)"
    compatibility = "laplacian(shell_S) + pucher(shell_z, w)"
    if not uniform:
        equilibrium += f" - pucher((1 - shell_nu)*{BENDING}, w)"
        compatibility += f" - pucher((1 + shell_nu)/{STRETCHING}, F)"
    stretch = "-pucher(w, w)/2" if nonlinear else "0"
    unknowns = ["w", "F", "shell_M", "shell_S"]
    return {
        "unknowns": unknowns,
        "equations": [
            f"laplacian(w) = shell_M/{BENDING}",
            f"laplacian(F) = {STRETCHING}*shell_S",
            f"{equilibrium} = {action.force}",
            f"{compatibility} = {stretch}",
        ],
        "conditions": {"default": [f"{name} = 0" for name in unknowns]},
        "fields": section.resultants(("F_yy", "F_xx", "(-F_xy)")),
    }


def displacement_form(
    section: Section, action: Action, supports: Supports, motions: Motions, nonlinear: bool, creased: bool
) -> dict[str, Any]:
    """The potential energy in u, v and w.

    The tangential displacements jump at a crease, so a ``creased`` surface is solved for the horizontal ones. Four
    diaphragms are not tied to the ground: F = 0 lets their plan rack until no net shear is left. The angle of
    that uniform shear is one more unknown, `RACKING`.
    """
    racks = supports.plan.is_rectangle and set(supports.kinds.values()) == {"diaphragm"}
    u, v = ("shell_u", "shell_v") if creased or racks else ("u", "v")
    e_x, e_y, e_xy = (_strain(a, b, {"x": u, "y": v}, nonlinear, creased) for a, b in ("xx", "yy", "xy"))
    moves = {"u": u, "v": v}
    if creased:
        moves = {"u": f"{u} + diff(shell_z, x)*w", "v": f"{v} + diff(shell_z, y)*w"}
    if racks:
        e_xy = f"({e_xy} + {RACKING}/2)"
        moves["u"] += f" + {RACKING}/2*(y - shell_y0)"
        moves["v"] += f" + {RACKING}/2*(x - shell_x0)"
    forces, conditions = section.membrane.of((e_x, e_y, e_xy)), {}
    energy = [section.membrane.energy((e_x, e_y, e_xy)), section.bending.energy(("w_xx", "w_yy", "w_xy"))]
    energy += [action.potential.format(**moves), "shell_supports"]
    for name, kind in supports.kinds.items():
        held = {"free": [], "diaphragm": ["w"], "guided": ["dn(w)"], "hinged": ["w", u, v]}
        conditions[name] = held.get(kind, ["w", u, v, "dn(w)"])
        if kind in ("diaphragm", "guided"):
            if (axis := normal_axis(supports, name)) is None:
                energy.append(_held_weakly(name, kind, (u, v), forces, section))
            else:
                conditions[name].append((u, v)[axis if kind == "guided" else 1 - axis])
    return {
        "unknowns": ["w", u, v],
        "energy": " + ".join(f"({term})" for term in energy),
        "conditions": {name: [f"{part} = 0" for part in held] for name, held in conditions.items()},
        "constants": [RACKING] if racks else [],
        "constraints": _in_plane_constraints(section, motions, u, v),
        "fields": {**({} if u == "u" else moves), **section.resultants(forces)},
    }


def normal_axis(supports: Supports, name: str) -> int | None:
    """0 or 1 if a side or a place is everywhere normal to x or to y."""
    names, stretches = supports.plan.domain.names, supports.plan.stretches(supports.kinds)
    normals = np.vstack([np.zeros(2), *(stretch.normals for stretch in stretches if stretch.name == name)])
    return next((k for k, other in enumerate("yx") if np.abs(normals[:, names.index(other)]).max() < _ALIGNED), None)


def _held_weakly(name: str, kind: str, displacement: tuple[str, str], forces: Triple, section: Section) -> str:
    """Nitsche's terms, which hold the displacement along a slanted or curved edge, or across it, at zero."""
    a, b = ("shell_normal_x", "shell_normal_y") if kind == "guided" else ("(-shell_normal_y)", "shell_normal_x")
    (u, v), (n_x, n_y, n_xy) = displacement, forces
    moved = f"({a}*{u} + {b}*{v})"
    traction = f"(({a}*{n_x} + {b}*{n_xy})*shell_normal_x + ({a}*{n_xy} + {b}*{n_y})*shell_normal_y)"
    stiffness = f"({section.membrane.along_x} + {section.membrane.along_y})/2"
    return f"shell_along_{name}*({_NITSCHE}*shell_penalty*{stiffness}*{moved}^2/2 - {traction}*{moved})"


def _strain(a: str, b: str, displacement: Mapping[str, str], nonlinear: bool, creased: bool) -> str:
    """The part ab of the middle surface's strain tensor."""
    in_plane = f"(diff({displacement[a]}, {b}) + diff({displacement[b]}, {a}))/2"
    if creased:
        of_surface = f"+ (diff(shell_z, {a})*w_{b} + diff(shell_z, {b})*w_{a})/2"
    else:
        of_surface = f"- diff(shell_z, {a}, {b})*w"
    of_rotation = f" + w_{a}*w_{b}/2" if nonlinear else ""
    return f"({in_plane} {of_surface}{of_rotation})"


def _in_plane_constraints(section: Section, motions: Motions, u: str, v: str) -> list[str]:
    """Where the supports let the plan slide or turn, its mean motion is zero. So scaled, a multiplier is no force."""
    moved = [f"{a!r}*{u} + {b!r}*{v}" for a, b in motions.slides.tolist()]
    moved += [f"diff({v}, x) - diff({u}, y)"] if motions.turns else []
    stiffness = STRETCHING if section.is_solid else section.membrane.along_x
    return [f"integral({stiffness}*({motion}))/shell_area = 0" for motion in moved]
