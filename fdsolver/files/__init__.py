"""Problem files in, and results out."""
