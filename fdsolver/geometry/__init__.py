"""The regions on which problems are stated. It knows no equation."""
