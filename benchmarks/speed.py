"""The simulator's speed and memory, as ratios within one run: `python -m benchmarks.speed`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from statistics import median

import numba
import numpy as np

import allocara
from allocara.schemas.planning import RerandomizationRequest
from allocara.simulation.chunks import Chunk
from allocara.simulation.executors import Threads
from allocara.simulation.rerandomization import run_rerandomization
from benchmarks import paper, report, scenarios, simulated
from benchmarks.report import by_turns, goal, seconds
from tests.support.server import Server, until
from tests.support.simulated import experiment

SCENARIO, ROW = paper.SCENARIOS["continuous"], paper.capped(17)


def request(
    design: paper.Json = ROW,
    n: int = 500,
    replicates: int = 10_000,
    scenario: paper.Json = SCENARIO,
) -> paper.Json:
    return {
        "scenario": scenario,
        "designs": {"d": design},
        "n": n,
        "replicates": replicates,
        "seed": 1,
    }


def simulation(threads: int = 1, **changes: object) -> Callable[[], object]:
    return lambda: allocara.simulate(request(**changes), threads=threads)


@contextmanager
def one_core() -> Iterator[None]:
    """Confine every thread of this process to one core (Linux)."""

    def confine(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
            os.sched_setaffinity(int(thread), cores)

    allowed = os.sched_getaffinity(0)
    confine({min(allowed)})
    yield
    confine(allowed)


@numba.njit
def only_draw(rng: np.random.Generator, participants: int, shape: float) -> float:
    """A stratum's uniform, an arm's uniform, and the normal and gamma of a noncentral t."""
    total = 0.0
    for _ in range(participants):
        total += rng.random() + rng.random() + rng.standard_normal() + rng.standard_gamma(shape)
    return total


def cores() -> None:
    rng = Chunk(1, 0, 0).generator()
    with one_core():
        row, draws = by_turns(simulation(), lambda: only_draw(rng, 5_000_000, 2.5), rounds=21)
    goal("Table 2's c = 17 ÷ only drawing", row / draws, f"{row:.3f} s, {draws:.3f} s", most=2.3)
    # A virtual machine's two cores are at times halves of one. The same loop in two
    # processes, which share nothing, shows what the machine allows.
    bare = experiment(SCENARIO, ROW, 500)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        halves = [Chunk(1, place, 5000) for place in (0, 1)]
        one, two, best = by_turns(
            simulation(1), simulation(2), lambda: list(pool.map(bare, halves)), rounds=41
        )
    detail = f"{one:.3f} s, {two:.3f} s; two processes {best:.3f} s"
    goal("One core ÷ two", one / two, detail, least=1.7)


def units() -> None:
    """The looks are of trials with no effect, so that nearly all run to their end."""
    arms = scenarios.arm_names(4)
    strata = [
        x | {"outcomes": dict(zip(arms, [*x["outcomes"].values()] * 2, strict=True))}
        for x in SCENARIO["strata"]
    ]
    four = {"arms": arms, "strata": strata}
    null = scenarios.skewed_without_effect("control") | {"arms": scenarios.arm_names(2)}
    looks = scenarios.with_looks(scenarios.POOLED, adjust_for=["z"])
    wide = paper.capped(13.5, scope="trial")
    cases = {
        "A trial-wide limit on the outcome": (SCENARIO, wide, 4.6),
        "A trial-wide limit on the cost": (SCENARIO, paper.budget(300), 4),
        "Pooled estimates": (SCENARIO, scenarios.POOLED, 2.65),
        "Four arms": (four, scenarios.PLAIN, 2.9),
        "Pooled, a covariate and three looks": (scenarios.with_baseline(null, 1), looks, 4.2),
        "Four arms, pooled": (four, scenarios.POOLED, float("inf")),
        "Four arms, a limit in each stratum": (four, ROW, float("inf")),
        "Four arms, a trial-wide limit": (four, wide, float("inf")),
    }
    with one_core():
        for name, (scenario, design, most) in cases.items():
            own, unit = by_turns(
                simulation(scenario=scenario, design=design), simulation(), rounds=7
            )
            goal(f"{name} ÷ c = 17", own / unit, f"{own:.3f} s, {unit:.3f} s", most)


def stages() -> None:
    """Table 2's own population, in five stages; and adaptr's example.

    Where the arms differ, a simulation runs as many trials again at equal shares.
    """
    counts, null = scenarios.in_stages(500), scenarios.adaptr_population(0.25, 0.25, 0.25)
    adaptr = {"scenario": null, "design": scenarios.ADAPTR, "n": 2000}
    optimal, best = (
        scenarios.staged(counts) | ROW,
        scenarios.staged(counts, scenarios.toward_best()),
    )
    alone = SCENARIO | {"difference": 0}
    cases = {
        "Stages, Table 2's target": (simulation(design=optimal, scenario=alone), 3),
        "Stages, toward the best": (simulation(design=best, scenario=alone), 3),
        "The first, and equal shares too": (simulation(design=optimal), 3),
        "The second, and equal shares too": (simulation(design=best), 3),
        "adaptr's example": (simulation(**adaptr), 12),
        "Calibrating it": (lambda: allocara.calibrate(adaptr, seed=1, threads=1), 60),
    }
    with one_core():
        for name, (work, most) in cases.items():
            unit = [simulation()] * max(most // 3, 1)  # as long a stretch of the machine's moods
            own, units = by_turns(
                work, lambda unit=unit: [one() for one in unit], rounds=3 if most > 3 else 9
            )
            detail = f"{own:.2f} s, {units / len(unit):.3f} s"
            goal(f"{name} ÷ c = 17", own * len(unit) / units, detail, most)


def flatness() -> None:
    for name, design in {
        "dbcd": ROW,
        "cadbcd": paper.OPTIMAL | paper.CADBCD,
        "trial-wide outcome": paper.capped(13.5, scope="trial"),
        "trial-wide cost": paper.budget(300),
    }.items():
        sizes = (simulation(design=design, n=n, replicates=2_000_000 // n) for n in (500, 5000))
        small, large = by_turns(*sizes, rounds=5)
        detail = f"{large * 500:.0f} ns, {small * 500:.0f} ns"
        goal(f"Time per participant, n = 5000 ÷ 500, {name}", large / small, detail, most=1.3)


def memory() -> None:
    def peak(work: str, asked: paper.Json) -> int:
        program = (
            f"import allocara, json, sys; allocara.{work}(json.loads(sys.argv[1]));"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        argument = json.dumps(asked)
        return int(subprocess.check_output([sys.executable, "-c", program, argument])) >> 10

    simulation(replicates=1)()
    arrest = {
        "scenario": scenarios.rates(0.12, 0.12, count=1),
        "design": scenarios.ARREST,
        "n": 150,
    }
    for work, asked, least in (("simulate", request(), 20_000), ("calibrate", arrest, 60_000)):
        few, many = (peak(work, asked | {"replicates": times * least}) for times in (1, 10))
        goal(
            f"Peak memory of {work}, 10 × the replicates", many / few, f"{many} MiB, {few} MiB", 1.2
        )


def rerandomization() -> None:
    (course,) = simulated.courses(SCENARIO, ROW, simulated.trials(SCENARIO, ROW, 500, 1))
    asked, thread = RerandomizationRequest(replicates=10_000), Threads(1)
    test, simulating = by_turns(
        lambda: run_rerandomization(course, asked, thread), simulation(), rounds=9
    )
    goal("Re-randomization ÷ simulation", test / simulating, f"{test:.3f} s, {simulating:.3f} s", 2)


def server() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(folder) as running:
        api = running.everyone()
        trial, idle, busy, numbers = api.new_trial(), [], [], iter(range(10**6))
        for _ in range(5):
            idle += [seconds(lambda: trial.assign(next(numbers))) for _ in range(100)]
            long = api.post(
                "/simulate", json=request(replicates=10**7), headers={"Prefer": "respond-async"}
            )
            job = long.headers["Location"]
            until(lambda job=job: api.read(job)["progress"])
            busy += [seconds(lambda: trial.assign(next(numbers))) for _ in range(100)]
            assert api.delete(job).json()["status"] == "cancelled"
            time.sleep(1)  # for the worker to stop
        detail = f"{1000 * median(busy):.1f} ms, {1000 * median(idle):.1f} ms"
        goal("/assign, beside a simulation ÷ idle", median(busy) / median(idle), detail, 3)


if __name__ == "__main__":
    report.main(cores, units, stages, flatness, memory, rerandomization, server)
