"""The search for narrow features must not find any that are not there."""

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.features import narrow_features


def test_a_singular_corner_gets_no_joints_when_its_place_is_no_short_decimal():
    """The angle about a corner has no length of its own, and the corner already lies on the grid."""
    x, y = tree.symbol("x"), tree.symbol("y")
    frame = tree.Frame(("x", "y"), ((0, 0.5), (0, 5 / 6)))
    angle = np.arctan2(5 / 6 + 1e-15 - y, 0.5 + 1e-15 - x)
    assert narrow_features(frame, [angle]) == {"x": [], "y": []}
