"""Local refinement without hanging nodes: rings of patches around a corner, and layers along an arc.

Both are one step, repeated. Some vertices are marked, and each side from a marked to an unmarked vertex is cut near
the marked one. A patch with one marked corner becomes a small copy of itself and two trapezoids. With two, it becomes a
thin strip and the rest. With three, it becomes two strips that meet in a miter, and the rest.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdsolver.geometry.patches import DEGREE, SQUARE, Patches
from fdsolver.support.arrays import Array
from fdsolver.support.polynomials import basis, lobatto

RATIO = 0.3  # the share of a side that is cut off. Smaller ones need fewer rings, and a higher order in each.

# Points 0 to 3 are the corners, 4 + k is the cut on side k, and 8 is a new point within. Corner 0 is marked.
_CHILDREN = {
    (0,): [[0, 4, 8, 7], [4, 1, 2, 8], [7, 8, 2, 3]],
    (0, 1): [[0, 1, 5, 7], [7, 5, 2, 3]],
    (0, 1, 3): [[0, 1, 5, 8], [0, 8, 6, 3], [8, 5, 2, 6]],
}


class _Template(NamedTuple):
    """How a patch with some marked corners is cut."""

    children: Array  # the four points of each
    places: Array  # of the nine points, in the unit square
    weights: Array  # of the corners, in each of the nine points
    sides: Array  # for each side of each child, the parent's side that it lies on, or -1


def _bilinear(places: Array) -> Array:
    s, t = places[..., 0], places[..., 1]
    return np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=-1)


@lru_cache(maxsize=16)
def _template(pattern: int) -> _Template:
    """The template for the corners whose bits are set."""
    marked = [k for k in range(4) if pattern >> k & 1]
    turn, key = next((k, key) for k in marked if (key := tuple(sorted((m - k) % 4 for m in marked))) in _CHILDREN)
    plain = np.array(_CHILDREN[key])
    children = np.where(plain < 8, plain // 4 * 4 + (plain + turn) % 4, 8)
    ahead = np.roll(SQUARE, -1, axis=0) - SQUARE
    cuts = SQUARE + ahead * np.array([RATIO if k in marked else 1 - RATIO for k in range(4)])[:, None]
    places = np.r_[SQUARE, cuts, [SQUARE[turn] + RATIO * (1 - 2 * SQUARE[turn])]]
    lies_on = np.stack([places[:, 1] == 0, places[:, 0] == 1, places[:, 1] == 1, places[:, 0] == 0], axis=1)
    shared = lies_on[children] & lies_on[np.roll(children, -1, axis=1)]
    return _Template(children, places, _bilinear(places), np.where(shared.any(axis=2), shared.argmax(axis=2), -1))


@lru_cache(maxsize=16)
def _bulge_maps(pattern: int) -> tuple[Array, Array]:
    """The matrices from a parent's bulge to its values at the nine points, and to the bulges of the children."""

    def sampling(places: Array) -> Array:
        lines = basis(DEGREE, np.where(np.abs(places - places.round()) < 1e-14, places.round(), places))
        return np.asarray((lines[..., 0, :, None] * lines[..., 1, None, :]).reshape(*places.shape[:-1], -1))

    template, nodes = _template(pattern), lobatto(DEGREE)
    blend = _bilinear(np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2))
    at_points = sampling(template.places)
    children = sampling(blend @ template.places[template.children]) - blend @ at_points[template.children]
    return at_points.T, children.reshape(-1, len(blend)).T


def cut_toward(patches: Patches, marked: Array, ring: int = 0) -> Patches:
    """One step toward the marked vertices. With ``ring``, the new patches are recorded as that ring of their vertex."""
    flags = marked[patches.quads]
    patterns = flags @ (1, 2, 4, 8)
    starts, ends, count = patches.quads, patches.quads[:, [1, 2, 3, 0]], len(patches.vertices)
    is_cut = flags != flags[:, [1, 2, 3, 0]]
    keys, which = np.unique((np.minimum(starts, ends) * count + np.maximum(starts, ends))[is_cut], return_inverse=True)
    numbers = np.c_[starts, np.zeros((len(patches), 5), int)]
    numbers[:, 4:8][is_cut] = count + which
    has_inner = flags.sum(axis=1) % 2 == 1
    numbers[has_inner, 8] = count + len(keys) + np.arange(has_inner.sum())
    vertices = np.r_[patches.vertices, np.zeros((len(keys) + has_inner.sum(), 2))]

    same = patterns == 0
    quads, faces, rings = [patches.quads[same]], [patches.faces[same]], [patches.rings[same]]
    bulges = [] if patches.bulges is None else [patches.bulges[same]]
    for pattern in np.unique(patterns[~same]).tolist():
        template, parents = _template(pattern), np.flatnonzero(patterns == pattern)
        corners, first = patches.corners[parents], flags[parents[0]].argmax()
        points = corners[:, first, None] + template.weights @ (corners - corners[:, first, None])
        if patches.bulges is not None:
            flat = patches.bulges[parents].reshape(2 * len(parents), -1)
            at_points, of_children = ((flat @ matrix).reshape(len(parents), 2, -1) for matrix in _bulge_maps(pattern))
            points += at_points.swapaxes(1, 2)
            shape = patches.bulges.shape[1:]
            bulges.append(of_children.reshape(len(parents), 2, -1, *shape[1:]).swapaxes(1, 2).reshape(-1, *shape))
        new = [k for k in range(4, 9) if k in template.children]
        vertices[numbers[parents][:, new]] = points[:, new]
        quads.append(numbers[parents][:, template.children].reshape(-1, 4))
        faces.append(np.where(template.sides < 0, -1, patches.faces[parents][:, template.sides]).reshape(-1, 4))
        labels = np.c_[starts[parents, first], np.full(len(parents), ring)] if ring else patches.rings[parents]
        rings.append(np.repeat(labels, len(template.children), axis=0))
    joined = np.concatenate(bulges) if bulges else None
    return Patches(vertices, np.concatenate(quads), np.concatenate(faces), joined, np.concatenate(rings))


def graded(patches: Patches, layers: Array, rings: Array) -> Patches:
    """A layout with so many layers along each arc of its diagram, and then so many rings around each vertex."""
    for depth in range(layers.max(initial=0)):
        marked, chosen = np.zeros(len(patches.vertices), bool), np.r_[layers > depth, False][patches.faces // 2]
        marked[patches.quads[chosen | np.roll(chosen, 1, axis=1)]] = True
        patches = cut_toward(patches, marked)
    for depth in range(rings.max(initial=0)):
        marked = np.zeros(len(patches.vertices), bool)
        marked[: len(rings)] = rings > depth
        patches = cut_toward(patches, marked, depth + 1)
    return patches
