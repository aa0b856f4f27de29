"""What a coarse grid would miss in the data: narrow peaks, steps, wells and patches, and singular points."""

from fdsolver.expressions.features.joints import has_hidden_breaks, narrow_features

__all__ = ["has_hidden_breaks", "narrow_features"]
