"""Shells, plates and space frames: thin statements of physics on the generic layer."""

from fdsolver.lazy import lazy_names

__getattr__ = lazy_names(
    __name__,
    {
        "MembraneShell": "membrane_shell",
        "ShallowShell": "shallow_shell",
        "Plate": "plate",
        "CircularPlate": "circular_plate",
        "SpaceFrame": "space_frame",
    },
)
