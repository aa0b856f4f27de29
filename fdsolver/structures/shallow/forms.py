"""Marguerre's shallow shell in two forms, each as the arguments of a `Problem`.

The formulas name the shell's data as shell_z, shell_E, shell_h, shell_nu and shell_load, out of the user's way.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

SUPPORTS = ("diaphragm", "clamped", "hinged", "free")
SHARE = "load_share"  # the parameter that multiplies the load of a nonlinear shell
RATE = "shell_rate"  # the parameter, zero, that puts a mass on w alone, for judging stability
RACKING = "racking"  # the unknown angle by which the plan shears between four diaphragms
_BENDING = "(shell_E*shell_h^3/(12*(1 - shell_nu^2)))"
_STRETCHING = "(shell_E*shell_h)"
_SHEARING = f"({_STRETCHING}/(2*(1 + shell_nu)))"
_MOMENTS = {
    "m_x": f"(-{_BENDING}*(w_xx + shell_nu*w_yy))",
    "m_y": f"(-{_BENDING}*(w_yy + shell_nu*w_xx))",
    "m_xy": f"(-{_BENDING}*(1 - shell_nu)*w_xy)",
}


def stress_function_form(nonlinear: bool, uniform: bool) -> dict[str, Any]:
    """Equilibrium and compatibility on four diaphragms, as four equations of second order.

    With M = D lap(w) and S = lap(F)/(E h), all four unknowns vanish on the sides, so they share their sine modes.
    Unless the stiffness is ``uniform``, its own curvature adds a term to each of the two laws.
    """
    equilibrium = "laplacian(shell_M) - pucher(shell_z, F)"
    compatibility = "laplacian(shell_S) + pucher(shell_z, w)"
    if not uniform:
        equilibrium += f" - pucher((1 - shell_nu)*{_BENDING}, w)"
        compatibility += f" - pucher((1 + shell_nu)/{_STRETCHING}, F)"
    load = f"{SHARE}*shell_load + pucher(F, w) + {RATE}*w" if nonlinear else "shell_load"
    stretch = "-pucher(w, w)/2" if nonlinear else "0"
    unknowns = ["w", "F", "shell_M", "shell_S"]
    return {
        "unknowns": unknowns,
        "equations": [
            f"laplacian(w) = shell_M/{_BENDING}",
            f"laplacian(F) = {_STRETCHING}*shell_S",
            f"{equilibrium} = {load}",
            f"{compatibility} = {stretch}",
        ],
        "conditions": {"default": [f"{name} = 0" for name in unknowns]},
        "fields": _resultants("F_yy", "F_xx", "(-F_xy)"),
    }


def displacement_form(supports: Mapping[str, str], nonlinear: bool, creased: bool) -> dict[str, Any]:
    """The potential energy in u, v and w.

    The tangential displacements jump at a crease, so a ``creased`` surface is solved for the horizontal ones. Four
    diaphragms are not tied to the ground: F = 0 lets their plan rack until no net shear is left. The angle of
    that uniform shear is one more unknown, `RACKING`.
    """
    racks = set(supports.values()) == {"diaphragm"}
    u, v = ("shell_u", "shell_v") if creased or racks else ("u", "v")
    e_x, e_y, e_xy = (_strain(a, b, {"x": u, "y": v}, nonlinear, creased) for a, b in ("xx", "yy", "xy"))
    moves = {}  # u and v as fields, where they are not the unknowns
    if creased:
        moves = {"u": f"{u} + diff(shell_z, x)*w", "v": f"{v} + diff(shell_z, y)*w"}
    elif racks:
        moves = {"u": u, "v": v}
    if racks:
        e_xy = f"({e_xy} + {RACKING}/2)"
        moves["u"] += f" + {RACKING}/2*(y - shell_y0)"
        moves["v"] += f" + {RACKING}/2*(x - shell_x0)"
    n_x = f"({_STRETCHING}/(1 - shell_nu^2)*({e_x} + shell_nu*{e_y}))"
    n_y = f"({_STRETCHING}/(1 - shell_nu^2)*({e_y} + shell_nu*{e_x}))"
    stretching = f"{_STRETCHING}/(2*(1 - shell_nu^2))*({e_x}^2 + {e_y}^2 + 2*shell_nu*{e_x}*{e_y})"
    bending = f"{_BENDING}/2*(w_xx^2 + w_yy^2 + 2*shell_nu*w_xx*w_yy + 2*(1 - shell_nu)*w_xy^2)"
    work = f"{SHARE}*shell_load*w + {RATE}*w^2/2" if nonlinear else "shell_load*w"
    return {
        "unknowns": ["w", u, v],
        "energy": f"{stretching} + 2*{_SHEARING}*{e_xy}^2 + {bending} - ({work})",
        "conditions": {side: _conditions(side, kind, u, v) for side, kind in supports.items()},
        "constants": [RACKING] if racks else [],
        "constraints": _in_plane_constraints(supports, u, v),
        "fields": {**moves, **_resultants(n_x, n_y, f"(2*{_SHEARING}*{e_xy})")},
    }


def _strain(a: str, b: str, displacement: Mapping[str, str], nonlinear: bool, creased: bool) -> str:
    """The part ab of the middle surface's strain tensor."""
    in_plane = f"(diff({displacement[a]}, {b}) + diff({displacement[b]}, {a}))/2"
    if creased:
        of_surface = f"+ (diff(shell_z, {a})*w_{b} + diff(shell_z, {b})*w_{a})/2"
    else:
        of_surface = f"- diff(shell_z, {a}, {b})*w"
    of_rotation = f" + w_{a}*w_{b}/2" if nonlinear else ""
    return f"({in_plane} {of_surface}{of_rotation})"


def _conditions(side: str, kind: str, u: str, v: str) -> list[str]:
    across, along = (u, v) if side[0] == "x" else (v, u)
    hinged = ["w", across, along]
    held = {"free": [], "diaphragm": ["w", along], "hinged": hinged, "clamped": [*hinged, "dn(w)"]}[kind]
    return [f"{name} = 0" for name in held]


def _in_plane_constraints(supports: Mapping[str, str], u: str, v: str) -> list[str]:
    """Two diaphragms alone let the plan slide if they face each other, and turn if they meet. No load does either."""
    axes = [side[0] for side, kind in supports.items() if kind != "free"]
    if len(axes) != 2 or set(supports.values()) != {"diaphragm", "free"}:
        return []
    slide, turn = u if axes[0] == "x" else v, f"diff({v}, x) - diff({u}, y)"
    motion = slide if axes[0] == axes[1] else turn
    return [f"integral({_STRETCHING}*({motion}))/shell_area = 0"]  # so scaled, the multiplier is no force


def _resultants(n_x: str, n_y: str, n_xy: str) -> dict[str, str]:
    """Forces, moments, and the stresses n/h -+ 6 m/h^2 on the two faces."""
    fields = {"n_x": n_x, "n_y": n_y, "n_xy": n_xy, **_MOMENTS}
    for face, sign in (("top", "-"), ("bottom", "+")):
        s = {k: f"({fields[f'n_{k}']}/shell_h {sign} 6*{fields[f'm_{k}']}/shell_h^2)" for k in ("x", "y", "xy")}
        fields |= {f"sigma_{k}_{face}": stress for k, stress in s.items()}
        fields[f"mises_{face}"] = f"sqrt(({s['x']} + {s['y']})^2/4 + 3*({s['x']} - {s['y']})^2/4 + 3*{s['xy']}^2)"
    return fields
