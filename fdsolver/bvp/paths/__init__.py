"""Following a solution as a parameter changes."""
