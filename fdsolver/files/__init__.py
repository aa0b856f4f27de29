"""Reading problem files."""
