"""Runs every correct system on 20 seeds, a few at a time. Each run must pass.

Usage: seeds.py INDOUBT [SYSTEM...]
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

from soak import BUILT_IN, EXAMPLES, OUTSIDE, attempt

SEEDS = range(1, 21)
RUNS_PER_CORE = 2


def main() -> int:
    indoubt, only = sys.argv[1], sys.argv[2:]
    print("| system | passed | fewest commits | fewest faults |")
    print("| --- " * 4 + "|")
    missed = 0
    for name in only or BUILT_IN + OUTSIDE:
        system = name if name in BUILT_IN else str(EXAMPLES / name)
        commands = [[indoubt, "run", system, "--seed", str(seed)] for seed in SEEDS]
        with ThreadPoolExecutor(RUNS_PER_CORE * len(os.sched_getaffinity(0))) as pool:
            results = list(pool.map(lambda command: attempt(command, "side by side"), commands))
        passed = [result["stats"] for result in results if result.get("verdict") == "pass"]
        missed += len(SEEDS) - len(passed)
        commits = min((stats["committed"] for stats in passed), default=0)
        faults = min((stats["faults"] for stats in passed), default=0)
        print(f"| {name} | {len(passed)} of {len(SEEDS)} | {commits:,} | {faults} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
