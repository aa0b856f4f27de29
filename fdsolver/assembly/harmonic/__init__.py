"""An energy on a disk or a ring, split into Fourier harmonics around and difference splines along the radius."""
