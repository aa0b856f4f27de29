"""One discrete solution, read as functions: values, integrals and extremes of any expression."""
