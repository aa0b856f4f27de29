"""From equations or an energy on a grid to a discrete system."""
