"""Pictures of plain arrays, in one style."""
