"""One loop that refines, one judge of the error, and the named constants of both."""
