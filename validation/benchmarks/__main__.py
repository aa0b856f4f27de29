"""``python -m validation.benchmarks [ratios] [shapes] [marching] [layers] [scaling] [curves]``; all by default."""

import sys
from pathlib import Path

from validation.benchmarks import curves, layers, marching, ratios, scaling, shapes

PARTS = {
    "ratios": ratios,
    "shapes": shapes,
    "marching": marching,
    "layers": layers,
    "scaling": scaling,
    "curves": curves,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    (folder := Path("output")).mkdir(exist_ok=True)
    for name in sys.argv[1:] or PARTS:
        PARTS[name].run(folder)
        print()
