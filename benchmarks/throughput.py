"""Commits a second of `2pc` through the proxies, with no faults. Target: 1,000.

The baseline is the bare disk: how many syncs a second one process gets from it.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

RUNS = 3
SYNCS = 2_000


def commits_a_second(indoubt: str, options: list[str]) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [indoubt, "run", "2pc", "--faults", "none", "--time", "3s", "--json"]
        ran = subprocess.run([*command, "--out", out, *options], capture_output=True, check=True)
    return float(json.loads(ran.stdout)["stats"]["committed"]) / 3


def syncs_a_second() -> float:
    with tempfile.TemporaryFile(buffering=0) as log:
        began = time.monotonic()
        for _ in range(SYNCS):
            log.write(b"x" * 100)
            os.fdatasync(log.fileno())
        return SYNCS / (time.monotonic() - began)


def main() -> None:
    bare = statistics.median(syncs_a_second() for _ in range(RUNS))
    print(f"bare disk: {bare:.0f} synced appends/s (median of {RUNS})")
    for options in ([], ["--clients", "16", "--accounts", "300"]):
        rates = [commits_a_second(sys.argv[1], options) for _ in range(RUNS)]
        label = " ".join(options) or "default workload"
        print(f"{label}: {statistics.median(rates):.0f} commits/s (median of {RUNS})")


if __name__ == "__main__":
    main()
