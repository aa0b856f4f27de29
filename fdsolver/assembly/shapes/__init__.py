"""Shapes whose edges all follow the axes, as whole panels of a grid on the box."""
