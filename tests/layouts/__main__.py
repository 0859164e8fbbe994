"""Judge many random layouts, and print the share of each verdict: python -m layouts [COUNT] [FIRST_SEED]."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from layouts.judge import SOUND, verdict

if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (20_000, 0)
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(verdict, seeds, [seed % 4 == 0 for seed in seeds], chunksize=20))
    faults = {seed: found for seed, found in zip(seeds, verdicts, strict=True) if found not in SOUND}
    for seed, found in list(faults.items())[:40]:
        print(f"Seed {seed}: {found}")
    for name, number in ({name: Counter(verdicts)[name] for name in SOUND} | {"faults": len(faults)}).items():
        print(f"{name}: {number:,} ({number / count:.2%})")
    sys.exit(bool(faults))
