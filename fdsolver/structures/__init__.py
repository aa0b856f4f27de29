"""Shells, plates and space frames: thin statements of physics on the generic layer."""

from fdsolver.support.lazy import lazy_names

__getattr__ = lazy_names(
    __name__,
    {
        "MembraneShell": "membrane.structure",
        "ShallowShell": "shallow.structure",
        "Plate": "plate.structure",
        "CircularPlate": "circular.structure",
        "SpaceFrame": "frame.structure",
    },
)
