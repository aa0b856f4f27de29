"""The cross-checks of the five papers, and the benchmarks."""
