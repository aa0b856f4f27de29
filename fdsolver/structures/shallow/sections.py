"""The section of a shallow shell: how its forces and moments follow from its strains, as formulas in text.

The formulas name the shell's data as shell_E, shell_A11 and so on, out of the user's way.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fdsolver.errors import InputError
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import Expr
from fdsolver.structures.stiffness import on_plan

ORTHOTROPIC = ("A11", "A22", "A12", "A33", "B11", "B22", "B12", "B33")
BENDING = "(shell_E*shell_h^3/(12*(1 - shell_nu^2)))"
STRETCHING = "(shell_E*shell_h)"
Triple = tuple[str, str, str]  # the parts xx, yy and xy of a tensor


class Law(NamedTuple):
    """An orthotropic stiffness. The last entry multiplies twice the part xy of the strain."""

    along_x: str
    along_y: str
    coupling: str
    shear: str

    def of(self, strain: Triple) -> Triple:
        """The forces or moments."""
        x, y, xy = strain
        first, second = f"({self.along_x}*{x} + {self.coupling}*{y})", f"({self.coupling}*{x} + {self.along_y}*{y})"
        return first, second, f"(2*{self.shear}*{xy})"

    def energy(self, strain: Triple) -> str:
        """Per area."""
        x, y, xy = strain
        return f"{self.along_x}/2*{x}^2 + {self.along_y}/2*{y}^2 + {self.coupling}*{x}*{y} + 2*{self.shear}*{xy}^2"


class Section(NamedTuple):
    """The laws of stretching and of bending. A solid section also has a thickness, and so stresses."""

    membrane: Law
    bending: Law
    is_solid: bool

    @property
    def thickness(self) -> str:
        """That of the solid section with the same ratio of bending to stretching."""
        return "shell_h" if self.is_solid else f"sqrt(12*{self.bending.along_x}/{self.membrane.along_x})"

    def resultants(self, forces: Triple) -> dict[str, str]:
        """Forces and moments; and in a solid section the stresses n/h -+ 6 m/h^2 on the two faces."""
        moments = (f"(-{part})" for part in self.bending.of(("w_xx", "w_yy", "w_xy")))
        fields = dict(zip(("n_x", "n_y", "n_xy", "m_x", "m_y", "m_xy"), (*forces, *moments)))
        for face, sign in (("top", "-"), ("bottom", "+")) if self.is_solid else ():
            s = {k: f"({fields[f'n_{k}']}/shell_h {sign} 6*{fields[f'm_{k}']}/shell_h^2)" for k in ("x", "y", "xy")}
            fields |= {f"sigma_{k}_{face}": stress for k, stress in s.items()}
            fields[f"mises_{face}"] = f"sqrt(({s['x']} + {s['y']})^2/4 + 3*({s['x']} - {s['y']})^2/4 + 3*{s['xy']}^2)"
        return fields


def section_of(entries: Mapping[str, Expr], scope: Scope) -> Section:
    """The section, from the entries of ``stiffness``."""
    if "nu" in entries:
        plane = f"({STRETCHING}/(1 - shell_nu^2))"
        membrane, bending = (Law(k, k, f"shell_nu*{k}", f"((1 - shell_nu)/2*{k})") for k in (plane, BENDING))
        return Section(membrane, bending, is_solid=True)
    for names in (ORTHOTROPIC[:4], ORTHOTROPIC[4:]):
        first, second, coupling, shear = (on_plan(entries[name], scope) for name in names)
        has_shear = shear > 0 if names[0] == "A11" else shear >= 0
        if not np.all((first > 0) & (coupling**2 < first * second) & has_shear & np.isfinite(first + second + shear)):
            raise InputError(
                "the stiffness is indefinite or degenerate: it is not positive for every strain.",
                "Everywhere, {0} and {1} must be positive and {2}^2 below {0}*{1}. ".format(*names)
                + "A33 must be positive, and B33 not negative.",
                key="stiffness",
            )
    names_of = [f"shell_{name}" for name in ORTHOTROPIC]
    return Section(Law(*names_of[:4]), Law(*names_of[4:]), is_solid=False)
