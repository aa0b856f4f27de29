"""What a coarse grid would miss in the data: narrow peaks, steps, wells and patches, and singular points."""

from fdsolver.expressions.features.joints import narrow_features
from fdsolver.expressions.features.widths import check_widths

__all__ = ["check_widths", "narrow_features"]
