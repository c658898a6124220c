"""Timing, and printing each figure beside its goal."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median

missed: list[str] = []


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def judged(shown: str, met: bool) -> str:
    if not met:
        missed.append(shown)
    return shown if met else f"{shown} MISSED"


def percent(value: float, least: float = 0, most: float = 1) -> str:
    return judged(f"{value:.1%}", least <= value <= most)


def goal(
    name: str, ratio: float, detail: str, most: float = float("inf"), least: float = 0
) -> None:
    wanted = f"at least {least}" if least else f"at most {most}" if most < 1e9 else "none"
    print(
        f"{name}: {judged(f'{ratio:.2f}', least <= ratio <= most)} (goal: {wanted}; {detail})",
        flush=True,
    )


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def by_turns(*works: Callable[[], object], rounds: int) -> list[float]:
    """Each one's median time, warm. Taking turns spreads a busy machine's noise evenly."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [median(column) for column in zip(*times, strict=True)]


def main(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all. Exits with 1 if a goal was missed."""
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"No part {', '.join(unknown)}. There are: {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        known[name]()
    sys.exit(f"{len(missed)} missed" if missed else 0)
