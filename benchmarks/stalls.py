"""How long /assign waits during work on a large trial: `python -m benchmarks.stalls`."""

import itertools
import random
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import report
from benchmarks.report import goal, judged, seconds
from tests.support.outages import side_by_side
from tests.support.postgres import Postgres
from tests.support.server import Api, Server, Trial, run

SIZE = 100_000
LONGEST = 1.0  # seconds, during an export or a verification
_NUMBERS = itertools.count()


def waits_during(work: Callable[[], object], trial: Trial) -> tuple[float, list[float]]:
    """The work's time, and that of each assignment meanwhile, from first try to answer."""

    def assign() -> None:
        body = {"participant_id": f"timed-{next(_NUMBERS)}", "factors": factors}
        while (reply := api.post(f"{trial.path}/assign", json=body)).status_code == 503:
            pass
        reply.raise_for_status()

    waits, factors = [], {name: levels[0] for name, levels in trial.read()["factors"].items()}
    with Api(trial.api.base_url, trial.api.token) as api, ThreadPoolExecutor(1) as pool:
        working = pool.submit(seconds, work)
        while not working.done():
            waits.append(seconds(assign))
            time.sleep(0.05)
    return working.result(), waits


def measure(kind: str, database: str | None) -> None:
    lines = (
        f"P{i},{1 + i % 3},{random.choice(('control', 'treatment'))},{random.gauss(10, 2)}\n"
        for i in range(SIZE)
    )
    file = "participant_id,x,arm,value\n" + "".join(lines)
    with tempfile.TemporaryDirectory() as folder, Server(folder, database) as server:
        api = server.everyone()
        trial = api.new_trial(factors={"x": ["1", "2", "3"]})

        def export(name: str) -> None:
            api.get(f"{trial.path}/export", params={"format": name}).raise_for_status()

        def backup() -> None:
            copy = Path(folder) / "copy.db"
            run("backup", copy, ALLOCARA_DATABASE_URL=server.database).check_returncode()

        values = "".join(f"P{i},{random.gauss(10, 2)}\n" for i in range(SIZE))
        correct = partial(trial.upload, "responses", f"participant_id,value\n{values}", reason="x")
        exports = {name: partial(export, name) for name in ("csv", "json", "xlsx")}
        works: list[tuple[str, Callable[[], object], float | None]] = [
            ("import", lambda: trial.upload("import", file).raise_for_status(), None),
            ("as many corrections", lambda: correct().raise_for_status(), None),
            ("nothing", partial(time.sleep, 3), None),
            *((f"export, {name}", work, LONGEST) for name, work in exports.items()),
            ("verify", trial.verified, LONGEST),
            ("verify and export", partial(side_by_side, trial.verified, exports["csv"]), LONGEST),
            ("backup", backup, None),
        ]

        def row(name: str, work: Callable[[], object], most: float | None) -> list[object]:
            took, waits = waits_during(work, trial)
            longest = judged(f"{max(waits):.2f}", most is None or max(waits) <= most)
            return [name, f"{took:.1f}", len(waits), f"{median(waits):.3f}", longest]

        headers = ["during", "it takes, s", "assignments", "median, s", "longest, s"]
        report.table(f"{kind}, {SIZE:,} participants", headers, itertools.starmap(row, works))


def many_strata(kind: str, database: str | None) -> None:
    """A look and an estimate, with four responses in each of 10,000 strata."""
    factors = {name: list("0123456789") for name in "wxyz"}
    design = {"method": "permuted_block", "analysis": {"better": "lower"}}
    design |= {"interim": {"looks": [0.25, 0.5, 0.75], "futility": 0.1}}
    lines = (
        f"P{i}-{n},{','.join(levels)},{('control', 'treatment')[n % 2]},{random.gauss(10, 2)}\n"
        for i, levels in enumerate(itertools.product(*factors.values()))
        for n in range(4)
    )
    file = "participant_id,w,x,y,z,arm,value\n" + "".join(lines)
    with tempfile.TemporaryDirectory() as folder, Server(folder, database) as server:
        trial = server.everyone().new_trial(factors=factors, design=design, planned_size=160_000)
        trial.upload("import", file).raise_for_status()
        status = Path(f"/proc/{server.process.pid}/status")
        for name, method in (("looks", "POST"), ("estimate", "GET")):
            status.with_name("clear_refs").write_text("5")  # resets the peak
            work = partial(trial.api.request, method, f"{trial.path}/{name}")
            took, waits = waits_during(lambda work=work: work().raise_for_status(), trial)
            title, detail = f"{kind}, 10,000 strata, /{name}", f"{max(waits):.2f} s, {took:.2f} s"
            goal(f"{title}: the longest /assign ÷ its time", max(waits) / took, detail, 0.25)
            peak = int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
            goal(f"{title}: the server's peak memory", peak, "GB", 1)


def on_both(part: Callable[[str, str | None], None]) -> None:
    part("SQLite", None)
    with Postgres() as cluster:
        part("PostgreSQL", cluster.new_database())


def participants() -> None:
    on_both(measure)


def strata() -> None:
    on_both(many_strata)


if __name__ == "__main__":
    report.main(participants, strata)
