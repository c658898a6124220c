"""How long /assign waits during work on 100,000 participants: `python -m benchmarks.stalls`."""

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
from benchmarks.report import judged, seconds
from tests.support.outages import side_by_side
from tests.support.postgres import Postgres
from tests.support.server import Api, Server, Trial, run

SIZE = 100_000
LONGEST = 1.0  # seconds, during an export or a verification
_NUMBERS = itertools.count()


def waits_during(work: Callable[[], object], trial: Trial) -> tuple[float, list[float]]:
    """The work's time, and that of each assignment meanwhile, from first try to answer."""

    def assign() -> None:
        body = {"participant_id": f"timed-{next(_NUMBERS)}", "factors": {"x": "1"}}
        while (reply := api.post(f"{trial.path}/assign", json=body)).status_code == 503:
            pass
        reply.raise_for_status()

    waits = []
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

        exports = {name: partial(export, name) for name in ("csv", "json", "xlsx")}
        works: list[tuple[str, Callable[[], object], float | None]] = [
            ("import", lambda: trial.upload("import", file).raise_for_status(), None),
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


def sqlite() -> None:
    measure("SQLite", None)


def postgresql() -> None:
    with Postgres() as cluster:
        measure("PostgreSQL", cluster.new_database())


if __name__ == "__main__":
    report.main(sqlite, postgresql)
