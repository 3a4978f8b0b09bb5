"""Commits a second of `2pc` through the proxies, with no faults. Target: 1,000."""

import json
import statistics
import subprocess
import sys
import tempfile

RUNS = 3


def commits_a_second(indoubt: str, options: list[str]) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [indoubt, "run", "2pc", "--faults", "none", "--time", "3s", "--json"]
        ran = subprocess.run([*command, "--out", out, *options], capture_output=True, check=True)
    return float(json.loads(ran.stdout)["stats"]["committed_under_faults"]) / 3


def main() -> None:
    for options in ([], ["--clients", "16", "--accounts", "300"]):
        rates = [commits_a_second(sys.argv[1], options) for _ in range(RUNS)]
        label = " ".join(options) or "default workload"
        print(f"{label}: {statistics.median(rates):.0f} commits/s (median of {RUNS})")


if __name__ == "__main__":
    main()
