"""Time to find each catalogued bug: guided, and by timer with its best interval for that bug."""

import argparse
import statistics

from hunting import Result, catalogue, found_after, hunt, switch_on


def by_timer(indoubt: str, bug: Result, intervals: list[str], budget: float) -> float:
    best = float("inf")
    for interval in intervals:
        # An interval that has run longer than the best so far has already lost.
        options = ["--strategy", "timer", "--interval", interval, "--seed", "1"]
        options += [
            "--budget",
            f"{min(best, budget) * 1000:.0f}ms",
            "--shrink",
            "0s",
            *switch_on(bug),
        ]
        best = min(best, found_after(hunt(indoubt, bug["system"], *options)))
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("indoubt")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--intervals", nargs="+", default=["20ms", "100ms"])
    parser.add_argument("--timer-budget", type=float, default=20, help="seconds for each interval")
    args = parser.parse_args()

    rate = hunt(args.indoubt, "2pc", "--budget", "10s", "--seed", "1")["hunt"]
    print(f"{rate['trials'] / rate['seconds']:.0f} trials a second on 2pc\n")
    print("| system | bug | guided, median | guided, slowest | timer | timer / guided |")
    print("| --- " * 6 + "|")
    medians, ratios = [], []
    for bug in catalogue(args.indoubt):
        times = [
            found_after(
                hunt(
                    args.indoubt,
                    bug["system"],
                    "--seed",
                    str(seed),
                    "--shrink",
                    "0s",
                    *switch_on(bug),
                )
            )
            for seed in range(1, args.seeds + 1)
        ]
        timer = by_timer(args.indoubt, bug, args.intervals, args.timer_budget)
        over, timer = ("over ", args.timer_budget) if timer == float("inf") else ("", timer)
        medians.append(statistics.median(times))
        ratios.append(timer / medians[-1])
        cells = f"{medians[-1]:.1f} s | {max(times):.1f} s | {over}{timer:.1f} s"
        print(f"| {bug['system']} | {bug['bug']} | {cells} | {over}{ratios[-1]:.1f} |", flush=True)
    print(f"\nmedian over bugs: {statistics.median(medians):.1f} s guided")
    print(f"median ratio: {statistics.median(ratios):.1f}")


if __name__ == "__main__":
    main()
