"""Time and memory beside the peers: ``python -m validation.benchmarks``. Needs the extra ``peers``."""
