"""Solutions as users get them: evaluating, drawing, saving."""
