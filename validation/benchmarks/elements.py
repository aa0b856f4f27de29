"""The problems on shapes in NGSolve, with the quickest mesh and order known for each. Meshing is part of the work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import ngsolve as ng
from netgen import geom2d, occ

ng.ngsglobals.msg_level = 0


def _graded_polygon(sides: Sequence[tuple[float, float, str]], size: float, rings: int) -> Any:
    """A mesh with rings at all corners. Each side is given by its first corner and its name."""
    outline = geom2d.SplineGeometry()
    corners = [outline.AppendPoint(x, y, hpref=1) for x, y, _ in sides]
    for first, second, side in zip(corners, corners[1:] + corners[:1], sides):
        outline.Append(["line", first, second], bc=side[2])
    mesh = ng.Mesh(outline.GenerateMesh(maxh=size))
    mesh.RefineHP(rings, 0.2)
    return mesh


def _solve(field: Any, stiffness: Any, load: Any, held: Sequence[int] = ()) -> float:
    """Solve into ``field``, which holds the boundary values, with the inner unknowns condensed. Returns the work."""
    form = ng.BilinearForm(stiffness, symmetric=True, condense=True).Assemble()
    free = field.space.FreeDofs(coupling=True)
    for index in held:
        free[index] = False
    forces = (ng.LinearForm(field.space) if load is None else ng.LinearForm(load)).Assemble().vec
    condensed = (forces + form.harmonic_extension_trans * forces - form.mat * field.vec).Evaluate()
    field.vec.data += form.mat.Inverse(free, inverse="sparsecholesky") * condensed
    field.vec.data += (form.harmonic_extension * field.vec + form.inner_solve * forces).Evaluate()
    return float(ng.InnerProduct(forces, field.vec))


def _torsion(mesh: Any, source: float) -> float:
    space = ng.H1(mesh, order=7, dirichlet=".*")
    trial, test = space.TnT()
    return _solve(ng.GridFunction(space), ng.grad(trial) * ng.grad(test) * ng.dx, source * test * ng.dx)


def l_shape() -> float:
    """The integral of the stress function."""
    corners = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
    return _torsion(_graded_polygon([(x, y, "rim") for x, y in corners], 0.35, 6), 1)


def groove() -> float:
    """The torsion constant."""
    section = occ.Circle((1, 0), 1).Face() - occ.Circle((0, 0), 0.2).Face()
    mesh = ng.Mesh(occ.OCCGeometry(section, dim=2).GenerateMesh(maxh=0.3))
    mesh.Curve(7)
    return _torsion(mesh, 2)


def fiber() -> float:
    """The cell's conductivity."""
    cell = geom2d.SplineGeometry()
    cell.AddRectangle((-1, -1), (1, 1), bcs=["bottom", "right", "top", "left"])
    cell.AddCircle((0, 0), 0.6, leftdomain=2, rightdomain=1)
    mesh = ng.Mesh(cell.GenerateMesh(maxh=0.8))
    mesh.Curve(8)
    field, conductivity = ng.GridFunction(ng.H1(mesh, order=8, dirichlet="left|right")), ng.CF([1, 10])
    field.Set(ng.x, ng.BND)
    trial, test = field.space.TnT()
    _solve(field, conductivity * ng.grad(trial) * ng.grad(test) * ng.dx, None)
    return float(ng.Integrate(conductivity * ng.grad(field)[0] / 4, mesh, order=16))


def _deflection(mesh: Any, order: int, nu: float, clamped: str, held: Sequence[int] = ()) -> Any:
    """A plate under a unit load. The slope across each edge is an unknown, which a penalty ties to both sides."""
    space = ng.H1(mesh, order=order, dirichlet=clamped) * ng.NormalFacetFESpace(
        mesh, order=order - 1, dirichlet=clamped
    )
    normal, parts = ng.specialcf.normal(2), []
    for deflection, slope in space.TnT():
        curvature = deflection.Operator("hesse")
        moment = (1 - nu) * curvature + nu * ng.Trace(curvature) * ng.Id(2)
        parts.append((curvature, moment, moment * normal * normal, (ng.grad(deflection) - slope) * normal))
    (_, moment, edge_moment, kink), (curvature, _, test_moment, test_kink) = parts
    ties = 3 * order**2 / ng.specialcf.mesh_size * kink * test_kink - edge_moment * test_kink - test_moment * kink
    field = ng.GridFunction(space)
    stiffness = ng.InnerProduct(moment, curvature) * ng.dx + ties * ng.dx(element_boundary=True)
    _solve(field, stiffness, space.TestFunction()[0] * ng.dx, held)
    return field.components[0]


def flat_slab(columns: Sequence[Sequence[float]]) -> float:
    """The deflection within a bay."""
    parts = [occ.Rectangle(12, 10).Face()]
    for x, y in columns:
        parts.append(occ.Vertex(occ.Pnt(x, y, 0)))
        parts[-1].hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue(parts), dim=2).GenerateMesh(maxh=2))
    mesh.RefineHP(2, 0.25)
    spots = {(x, y) for x, y in columns}
    held = [vertex.nr for vertex in mesh.vertices if vertex.point in spots]
    return float(_deflection(mesh, 7, 0.2, "", held)(mesh(3.5, 3)))


def cantilever() -> float:
    """The deflection of the tip."""
    mesh = _graded_polygon([(0, 0, "side"), (1, 0, "tip"), (1, 1, "side"), (0, 1, "root")], 0.5, 2)
    return float(_deflection(mesh, 8, 0.3, "root")(mesh(1, 0.5)))
