"""Score ``ps.measure`` at its default settings, beside the textbook formula.

Run it in the folder ``benches``, as ``python -m gauntlet``.
"""

import argparse
import collections

import numpy as np

from . import textbook
from .trials import NAMES, draw, judge


def score(name: str, seeds: range, why: bool) -> tuple[float, float, collections.Counter]:
    """Give the shares that the two methods pass, and the failures of ours."""
    failures, by_textbook = collections.Counter(), 0
    for seed in seeds:
        trial = draw(name, seed)
        if failure := judge(trial, name == "clean"):
            failures[failure[0]] += 1
            if why:
                print(f"    {trial.title}: {failure[0]}, {failure[1]}")
        told = trial._replace(options={"step": trial.scan.step})
        by_textbook += not judge(told, name == "clean", textbook.measure)
    return 1 - failures.total() / len(seeds), by_textbook / len(seeds), failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=NAMES)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=50_000, help="of the first trial")
    parser.add_argument("--why", action="store_true", help="describe each failure")
    given = parser.parse_args()
    print("| kind | phasestep | textbook | our failures |\n| --- | --- | --- | --- |")
    shares = []
    for name in given.kinds:
        *both, failures = score(name, range(given.seed, given.seed + given.trials), given.why)
        shares.append(both)
        listed = ", ".join(f"{count} {what}" for what, count in failures.most_common())
        print(f"| {name} | {both[0]:.0%} | {both[1]:.0%} | {listed} |", flush=True)
    print("| all | {:.1%} | {:.1%} | |".format(*np.mean(shares, axis=0)))


if __name__ == "__main__":
    main()
