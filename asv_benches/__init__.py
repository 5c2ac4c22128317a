"""The asv suite: `make bench`, or `make bench-quick` for small sizes.

asv starts a process for each number, so the library is imported only where a run needs it.
"""

import os
import sys
from pathlib import Path

# asv loads this package by its path, which leaves `studies` out of reach.
sys.path.append(str(Path(__file__).resolve().parents[1]))

#: The sizes go up to n = 2^LARGEST. Anything less than the default is a smoke test.
LARGEST = int(os.environ.get("FASTCROSS_BENCH_LARGEST", "20"))
QUICK = LARGEST < 20
