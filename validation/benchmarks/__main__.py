"""``python -m validation.benchmarks [ratios] [scaling] [curves]``; all three by default."""

import sys
from pathlib import Path

from validation.benchmarks import curves, ratios, scaling

PARTS = {"ratios": ratios, "scaling": scaling, "curves": curves}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    (folder := Path("output")).mkdir(exist_ok=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name].run(folder)
        print()
