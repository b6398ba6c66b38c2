"""Reads under load from wrk, with a release beside today's code: `python -m benchmarks.reads [COMMIT]`.

No URL is repeated unless a row says so. They differ in the series, the vintage, the levels and the first date.
"""

import math
import os
import random
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks import release
from benchmarks.installation import SIGNAL, groups, production, published, pushed
from lagcast.core.calendar import iso
from lagcast.core.revisions.push import Push

SERIES, DAYS, VINTAGES, CONNECTIONS, SECONDS = 250, 120, 10, 16, 5
LEVELS = ("0.025,0.5,0.975", "0.05,0.25,0.5,0.75,0.95", "0.025,0.1,0.25,0.5,0.75,0.9,0.975", "0.1,0.5,0.9", "")
IN_TURN = """paths, n = {}, 0
function init(arguments) for line in io.lines(arguments[1]) do paths[#paths + 1] = line end end
function request()
  n = n + 1
  if n == #paths and n > 1 then wrk.thread:stop() end
  return wrk.format(nil, paths[(n - 1) % #paths + 1])
end"""


class Served(NamedTuple):
    installation: Any
    server: subprocess.Popen[bytes]


class Load(NamedTuple):
    rate: float
    p99: str
    errors: int
    cpu: float  # milliseconds of the API's process, for a request

    def __str__(self) -> str:
        rate = "ran out" if math.isnan(self.rate) else f"{self.rate:.0f}/s"
        return f"{rate:>8} {self.cpu:6.3f} ms CPU, p99 {self.p99:>8}, {self.errors} errors"


@contextmanager
def loaded(pushes: Sequence[Push], days: Sequence[int], **settings: object) -> Iterator[Served]:
    """With the nowcasts of those days made, and the API started afresh, so that its peak is that of serving."""
    with production(threads=1, methods="ladder", **settings) as installation:
        server, client = installation.serve(), installation.client
        client.put(f"/signals/{SIGNAL}", json={"retrain_days": 28}).raise_for_status()
        for push in pushes:
            pushed(installation, published(push, last=days[-1]))
        worker = installation.start("worker", "--concurrency", 2)
        client.post(f"/replay?signal={SIGNAL}&start={iso(days[0])}").raise_for_status()
        for day in days:
            assert not client.get(f"/nowcast?signal={SIGNAL}&location=00000&as_of={iso(day)}&wait=280").json()["stale"]
        installation.kill(worker)
        installation.kill(server)
        yield Served(installation, installation.serve())


def cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def load(served: Served, paths: Sequence[str], seconds: int = SECONDS) -> Load:
    installation, server = served
    (script := installation.folder / "in_turn.lua").write_text(IN_TURN)
    (listed := installation.folder / "paths").write_text("\n".join(paths))
    words = "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "--latency", "-H", "Accept-Encoding: gzip", "-s", script
    before = cpu_seconds(server)
    report = subprocess.check_output([*map(str, words), installation.url, "--", listed], text=True)
    errors = re.findall(r"(?:connect|read|write|timeout|responses:) (\d+)\b", report.partition("requests in")[2])
    [rate], [p99] = re.findall(r"Requests/sec: +(\S+)", report), re.findall(r"99% +(\S+)", report)
    count = int(re.findall(r"(\d+) requests in", report)[0])
    has_run_out = len(paths) > 1 and count >= len(paths) - 2 * CONNECTIONS  # It then idled, and has no rate.
    return Load(
        math.nan if has_run_out else float(rate),
        p99,
        sum(map(int, errors)),
        1000 * (cpu_seconds(server) - before) / count,
    )


def varied(route: str, days: Sequence[int | None], options: Sequence[str], levels: Sequence[str] = LEVELS) -> list[str]:
    """Every series on every day, with each of the options and of the levels, shuffled."""
    asked = [f"{route}?signal={SIGNAL}" + (f"&as_of={iso(day)}" if day else "") for day in days]
    chosen = [f"&quantiles={one}" if one else "" for one in levels]
    paths = [f"{a}&location={n:05}{b}&{c}" for a, n, b, c in product(asked, range(SERIES), chosen, options)]
    return random.Random(0).sample(paths, min(len(paths), 200_000))


def compare(name: str, old: Served | None, new: Served, paths: Sequence[str], turns: int = 1) -> None:
    """Each turn has its own share of the paths. The ratio is the median of the turns' CPU times."""
    pairs = [(old and load(old, paths[turn::turns]), load(new, paths[turn::turns])) for turn in range(turns)]
    (before, now), ratios = pairs[-1], [now.cpu / before.cpu for before, now in pairs if before]
    beside = f" | released {before} | {median(ratios):4.2f} x its CPU" if before else ""
    print(f"{name:42}{now}{beside}", flush=True)


def measure(old: Served, new: Served, days: Sequence[int]) -> None:
    starts = [f"start={iso(days[-1] - back)}" for back in range(28, 76)]
    compare("/health", old, new, ["/health"])
    compare("/nowcast, one URL", old, new, [f"/nowcast?signal={SIGNAL}&location=00007"])
    compare("/nowcast, no series and vintage twice", old, new, varied("/nowcast", days, ["format=json"], LEVELS[:1]))
    compare("/nowcast", old, new, varied("/nowcast", days, starts), turns=5)
    compare("/nowcast as CSV", old, new, varied("/nowcast", days, [f"format=csv&{one}" for one in starts]))
    compare("/trend", None, new, varied("/trend", days, ["rt_by_date=false", "rt_by_date=true"]))
    pasts = [f"past={back}" for back in range(61, 111)]
    compare("/nowcast with `past`", None, new, varied("/nowcast", [None], pasts))
    compare(
        "/nowcast with `past` and `weekly`", None, new, varied("/nowcast", [None], [f"{a}&weekly=1" for a in pasts])
    )


def main() -> None:
    if not shutil.which("wrk"):
        raise SystemExit("This needs wrk on the PATH. Debian and Homebrew have a package of that name.")
    pushes = list(groups(SERIES, DAYS))
    *days, newest = pushes[0].vintages[-VINTAGES - 1 :].tolist()
    with (
        release.released(*sys.argv[1:]) as code,
        loaded(pushes, days, program=release.program(code)) as old,
        loaded(pushes, days) as new,
    ):
        measure(old, new, days)
        first, *others = (published(push, newest) for push in pushes)
        for installation, _ in (old, new):
            pushed(installation, first + b"".join(content.partition(b"\n")[2] for content in others))
        paths = varied("/nowcast", [None], [f"start={iso(newest - back)}" for back in range(28, 76)])
        compare("/nowcast, stale after a push", old, new, paths)

        installation, server = new
        installation.start("worker")
        installation.client.get(f"/nowcast?signal={SIGNAL}&wait=280").raise_for_status()
        installation.client.post(f"/replay?signal={SIGNAL}&start={iso(days[0] - 40)}").raise_for_status()
        compare("/nowcast, while a worker publishes others", None, new, paths)
        [peak] = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.pid}/status").read_text())
        print(f"The API's peak, with a daily push and a read of all {SERIES} series: {int(peak) / 1024:.0f} MB")


if __name__ == "__main__":
    main()
