"""`/nowcast` for one series beside `/health`, under load from wrk: `python -m benchmarks.reads`."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.installation import SIGNAL, groups, production, published, pushed, trained

SERIES, DAYS, CONNECTIONS, SECONDS = 250, 600, 16, 8
ONE_SERIES = f"/nowcast?signal={SIGNAL}&location=00007"
NEVER_THE_SAME = """n = 0
request = function() n = n + 1; return wrk.format(nil, wrk.path .. "&wait=0.000" .. n) end"""


class Load(NamedTuple):
    rate: float
    p99: str
    errors: int


def load(installation: Any, path: str, *options: object) -> Load:
    words = "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}", "--latency", "-H", "Accept-Encoding: gzip", *options
    report = subprocess.check_output([*map(str, words), installation.url + path], text=True)
    errors = re.findall(r"(?:connect|read|write|timeout|responses:) (\d+)\b", report.partition("requests in")[2])
    [rate], [p99] = re.findall(r"Requests/sec: +(\S+)", report), re.findall(r"99% +(\S+)", report)
    return Load(float(rate), p99, sum(map(int, errors)))


def show(name: str, found: Load, health: Load) -> None:
    ratio = found.rate / health.rate
    print(f"{name:34}{found.rate:6.0f} a second {ratio:5.2f} x /health, p99 {found.p99:>9}, {found.errors} errors")


def main() -> None:
    if not shutil.which("wrk"):
        raise SystemExit("This needs wrk on the PATH. Debian and Homebrew have a package of that name.")
    with production(threads=1, methods="auto") as installation:
        server, client, newest = installation.serve(), installation.client, []
        client.put(f"/signals/{SIGNAL}", json={"retrain_days": 1})  # So the next vintage starts a refit.
        for push in groups(SERIES, DAYS):
            pushed(installation, published(push, last=push.vintages[-2]))
            newest.append(published(push, push.vintages[-1]))
        installation.kill(server)  # The peak below is that of serving, not of the first load.
        server = installation.serve()
        installation.start("worker")
        trained(installation)

        client.get(ONE_SERIES).raise_for_status()
        health = load(installation, "/health")
        show("/health", health, health)
        show("/nowcast", load(installation, ONE_SERIES), health)
        (script := installation.folder / "vary.lua").write_text(NEVER_THE_SAME)
        show("/nowcast, never the same URL", load(installation, ONE_SERIES, "-s", script), health)

        pushed(installation, newest[0] + b"".join(content.partition(b"\n")[2] for content in newest[1:]))
        busy = load(installation, ONE_SERIES), load(installation, "/health")
        assert client.get(ONE_SERIES).json()["stale"], "The refit ended before the load did."
        show("/health while a refit runs", busy[1], busy[1])
        show("/nowcast while a refit runs", *busy)
        client.get(f"/nowcast?signal={SIGNAL}").raise_for_status()
        [peak] = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.pid}/status").read_text())
        print(f"The API's peak, with a daily push and a read of all {SERIES} series: {int(peak) / 1024:.0f} MB")


if __name__ == "__main__":
    main()
