"""Problems in time, by the method of lines: the grids of steady problems in space, and steps in time."""
