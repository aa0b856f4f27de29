"""Local refinement without hanging nodes: layers of patches along an arc, and rings of them around a corner.

For a layer, the vertices on the arc are marked, and each side from a marked to an unmarked vertex is cut near the
marked one. A patch with one marked corner becomes a small copy of itself and two trapezoids. With two, it becomes a
thin strip and the rest. With three, it becomes two strips that meet in a miter, and the rest.

Rings repeat the first of these cuts. Those of a straight patch are similar to each other.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdsolver.geometry.patches import DEGREE, SQUARE, Patches
from fdsolver.support.arrays import Array
from fdsolver.support.polynomials import basis, lobatto

RATIO = 0.25  # the share of a side that is cut off. Smaller ones need fewer rings, and a higher order in each.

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


def _layered(patches: Patches, marked: Array) -> Patches:
    """One cut toward the marked vertices."""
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
        rings.append(np.repeat(patches.rings[parents], len(template.children), axis=0))
    joined = np.concatenate(bulges) if bulges else None
    return Patches(vertices, np.concatenate(quads), np.concatenate(faces), joined, np.concatenate(rings))


def _ringed(patches: Patches, counts: Array) -> Patches:
    """So many rings around each vertex. No patch may touch two vertices that get any."""
    wanted = counts[patches.quads]
    parents, same = np.flatnonzero(wanted.any(axis=1)), ~wanted.any(axis=1)
    turns, depths = wanted[parents].argmax(axis=1), wanted[parents].max(axis=1)
    order = parents[:, None], (turns[:, None] + np.arange(4)) % 4  # puts the vertex of the rings first
    quads, faces, corners = patches.quads[order], patches.faces[order], patches.corners[order]

    # A ring is named by its parent and its rank. Its inner rim has a point on each of two spokes, and one between.
    parent, rank = np.nonzero(np.arange(depths.max()) < depths[:, None])
    spokes = quads[:, :1] * len(counts) + quads[:, 1:]
    spokes[:, 1] = -1 - np.arange(len(parents))
    keys, numbers = np.unique(spokes[parent] * depths.max() + rank[:, None], return_inverse=True)
    inner = len(counts) + numbers.reshape(-1, 3)
    outer = np.where(rank[:, None] == 0, quads[parent, 1:], np.roll(inner, 1, axis=0))
    tips, last = corners[parent, :1], np.cumsum(depths) - 1
    points = tips + RATIO ** (rank[:, None, None] + 1.0) * (corners[parent, 1:] - tips)
    bulges = None
    if patches.bulges is not None:
        new = np.zeros((2 * len(parent) + len(parents), *patches.bulges.shape[1:]))
        _bend_rings(patches, parents, turns, depths, points, new)
        bulges = np.r_[patches.bulges[same], new]
    vertices = np.r_[patches.vertices, np.zeros((len(keys), 2))]
    vertices[inner] = points

    none = np.full(len(parent), -1)
    rim = np.where(rank[:, None] == 0, faces[parent], -1)
    new_quads = [
        np.column_stack([inner[:, 0], outer[:, 0], outer[:, 1], inner[:, 1]]),
        np.column_stack([inner[:, 2], inner[:, 1], outer[:, 1], outer[:, 2]]),
        np.column_stack([quads[:, 0], inner[last]]),
    ]
    new_faces = [
        np.column_stack([faces[parent, 0], rim[:, 1], none, none]),
        np.column_stack([none, none, rim[:, 2], faces[parent, 3]]),
        np.where([True, False, False, True], faces, -1),
    ]
    labels = np.column_stack([quads[parent, 0], rank + 1])
    return Patches(
        vertices,
        np.concatenate([patches.quads[same], *new_quads]),
        np.concatenate([patches.faces[same], *new_faces]),
        bulges,
        np.concatenate([patches.rings[same], labels, labels, labels[last]]),
    )


def _bend_rings(patches: Patches, parents: Array, turns: Array, depths: Array, points: Array, bulges: Array) -> None:
    """Let the rings of curved patches follow their maps: set their ``points`` and ``bulges``, from the outside in."""
    assert patches.bulges is not None
    curved, firsts = np.flatnonzero(patches.sag[parents]), np.cumsum(depths) - depths
    if not len(curved):
        return
    cores = np.array([np.rot90(patches.bulges[parents[k]], -turns[k], (1, 2)) for k in curved.tolist()])
    corners = patches.corners[parents[curved, None], (turns[curved, None] + np.arange(4)) % 4]
    for rank in range(depths[curved].max()):
        going_on = depths[curved] > rank
        curved, cores, corners = curved[going_on], cores[going_on], corners[going_on]
        flat = cores.reshape(2 * len(curved), -1)
        at_points, children = ((flat @ matrix).reshape(len(curved), 2, -1) for matrix in _bulge_maps(1))
        places = corners[:, :1] + (_template(1).weights @ (corners - corners[:, :1]) + at_points.swapaxes(1, 2))
        cores, first, second = np.moveaxis(children.reshape(len(curved), 2, 3, *cores.shape[2:]), 2, 0)
        corners, ring = places[:, _template(1).children[0]], firsts[curved] + rank
        points[ring], bulges[ring], bulges[len(points) + ring] = corners[:, 1:], first, second
        bulges[2 * len(points) + curved] = cores


def graded(patches: Patches, layers: Array, rings: Array) -> Patches:
    """A layout with so many layers along each arc of its diagram, and then so many rings around each vertex."""
    for depth in range(layers.max(initial=0)):
        marked, chosen = np.zeros(len(patches.vertices), bool), np.r_[layers > depth, False][patches.faces // 2]
        marked[patches.quads[chosen | np.roll(chosen, 1, axis=1)]] = True
        patches = _layered(patches, marked)
    if not rings.any():
        return patches
    return _ringed(patches, np.r_[rings, np.zeros(len(patches.vertices) - len(rings), int)])
