"""What compiling in the background saves and costs: `python -m benchmarks.warming`."""

import itertools
import tempfile
import time
from statistics import median

from benchmarks import report
from benchmarks.paper import SCENARIOS, capped
from benchmarks.report import goal, seconds
from tests.support.server import Server

IDLE = 90  # seconds
REQUEST = {
    "scenario": SCENARIOS["continuous"],
    "designs": {"d": capped(17)},
    "n": 500,
    "replicates": 100,
}


def new_server(precompile: bool) -> tuple[float, float, float]:
    """With an empty cache, the time of its start, of an assignment and of its first simulation."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"NUMBA_CACHE_DIR": f"{folder}/cache", "ALLOCARA_PRECOMPILE": precompile}
        began = time.monotonic()
        with Server(folder, **settings) as server:
            start = time.monotonic() - began
            api, numbers = server.everyone(), itertools.count()
            trial = api.new_trial()
            assign = median(seconds(lambda: trial.assign(next(numbers))) for _ in range(300))
            if precompile:
                time.sleep(max(0, began + start + IDLE - time.monotonic()))
            api.headers["Prefer"] = "wait=190"
            return start, assign, seconds(lambda: api.call("/simulate", REQUEST, 200))


def server() -> None:
    rows = (("Start", float("inf")), ("/assign", float("inf")), ("First simulation", 0.25))
    for (name, most), without, warmed in zip(rows, *map(new_server, (False, True)), strict=True):
        detail = f"{warmed:.3f} s, {without:.3f} s"
        goal(f"{name}, with ÷ without compiling in the background", warmed / without, detail, most)


if __name__ == "__main__":
    report.main(server)
