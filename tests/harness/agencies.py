"""Stand-ins for where data comes from: web servers on loopback, and git repositories. All data is simulated."""

import csv
import io
import json
import os
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime, parsedate_to_datetime
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.harness.data import frame

FIRST = date(2025, 3, 1)


def day(number):
    return FIRST + timedelta(number)


def noon(number):
    return datetime.combine(day(number), datetime.min.time(), UTC) + timedelta(hours=12)


def release(number, places=2, dates=6):
    """The rows of a table as it is on that day. Every value differs from that of every other release."""
    return [
        {"location": f"P{place:04}", "date": str(day(t)), "value": 100 + 10 * (number - t) + place % 7}
        for place in range(places)
        for t in range(-dates, number)
    ]


def as_csv(rows, names=None):
    text = io.StringIO()
    writer = csv.DictWriter(text, names or rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def history_of(releases):
    """Sorted (location, reference date, report date, value), from the rows of each day's release."""
    return sorted(
        (row["location"], row["date"], str(day(number)), row["value"])
        for number, rows in releases.items()
        for row in rows
    )


def in_frame(frame):
    columns = frame.location, frame.reference_date.astype(str), frame.report_date.astype(str), frame.value
    return sorted(zip(*columns, strict=True))


def stored(client, signal="cases"):
    answer = client.get("/history", params={"signal": signal, "format": "csv"})
    return in_frame(frame(answer.text)) if answer.is_success else []


def pushed_days(client, signal="cases"):
    entries = client.get("/pushes", params={"signal": signal, "limit": 1000}).json().get("items", [])
    return [(date.fromisoformat(entry["last_report_date"]) - day(0)).days for entry in reversed(entries)]


@dataclass
class Answer:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    framing: str = "length"  # or "chunked", or "none": it ends when the connection does
    cut: int | None = None  # the bytes after which the connection is closed


@dataclass
class Request:
    path: str
    query: dict
    headers: dict  # by names in lower case


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        url, agency = urlsplit(self.path), self.server.agency
        request = Request(url.path, dict(parse_qsl(url.query)), {k.lower(): v for k, v in self.headers.items()})
        agency.requests.append(request)
        answer = agency.answer(request)
        if fault := agency.faults.pop(len(agency.requests), agency.always):
            answer = fault(answer) if callable(fault) else fault
        agency.statuses.append(answer.status)
        body, self.close_connection = answer.body, True
        framing = {"length": {"Content-Length": len(body)}, "chunked": {"Transfer-Encoding": "chunked"}, "none": {}}
        self.send_response(answer.status)
        for name, value in (framing[answer.framing] | answer.headers).items():
            self.send_header(name, value)
        self.end_headers()
        if answer.framing == "chunked":
            sent = body[: answer.cut]
            self.wfile.write(b"%x\r\n%s\r\n" % (len(sent), sent) + b"0\r\n\r\n" * (answer.cut is None))
        else:
            self.wfile.write(body[: answer.cut])

    do_CONNECT = do_GET

    def log_message(self, *_):
        pass


class Agency:
    """Serves one file that is overwritten. `faults` has, by a request's number from 1, another answer or an edit."""

    path = "/data/cases.csv"

    def __init__(self):
        self.requests, self.statuses, self.faults, self.always = [], [], {}, None
        self.state = [], None
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self.server.agency, self.server.handle_error = self, lambda *_: None
        self.origin = f"http://127.0.0.1:{self.server.server_port}"
        self.url = self.origin + self.path

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def publish(self, rows, when=None):
        self.state = rows, when and format_datetime(when, usegmt=True)

    def next_is(self, *faults):
        self.faults = dict(enumerate(faults, len(self.requests) + 1))

    def answer(self, request):
        rows, when = self.state
        return _conditional(request, rows if isinstance(rows, bytes) else as_csv(rows) if rows else b"", when)


def _conditional(request, body, when, **more):
    headers = {"ETag": f'"{sha256(body).hexdigest()[:8]}"', **({"Last-Modified": when} if when else {}), **more}
    if "if-none-match" in request.headers:
        is_same = request.headers["if-none-match"] == headers["ETag"]
    else:
        since = request.headers.get("if-modified-since")
        is_same = since and when and parsedate_to_datetime(when) <= parsedate_to_datetime(since)
    return Answer(304, b"", headers) if is_same else Answer(200, body, headers)


class Socrata(Agency):
    """It gives 1,000 rows unless asked, and at most `most`, with no sign of the cut. Unordered pages overlap."""

    path, most = "/resource/ab12-cd34.csv", 50_000

    def answer(self, request):
        (rows, when), query = self.state, request.query
        names = query["$select"].split(",") if "$select" in query else list(rows[0])
        offset, limit = int(query.get("$offset", 0)), min(int(query.get("$limit", 1000)), self.most)
        ordered = rows if query.get("$order") == ":id" or not offset else rows[::-1]
        page = [{name: str(row[name]) for name in names} for row in ordered[offset : offset + limit]]
        body = as_csv(page, names) if request.path.endswith(".csv") else json.dumps(page).encode()
        stamps = {"X-SODA2-Truth-Last-Modified": when} if when else {}
        return _conditional(request, body, when, **stamps, **{"X-SODA2-Data-Out-Of-Date": "false"})


class EpidataV5(Agency):
    """It is published (location, reference date, report time, value), and streams them."""

    path = "/epidata/v5/archive/?source=made&signal=up&geo_type=state"

    def answer(self, request):
        names, after = (
            ["geo_value", "reference_time", "report_time", "value"],
            request.query.get("report_time_query", ">"),
        )
        rows = [dict(zip(names, row, strict=True)) for row in self.state[0] if row[2][:10] > after[1:]]
        return Answer(body=as_csv(rows, names), framing="chunked")


class Covidcast(Agency):
    """The classic API, which is published the same. A reply holds `most` rows, and says if there were more."""

    path, most = "/epidata/covidcast/?data_source=made&signal=up&time_type=day&geo_type=state&geo_value=*", 10**6

    def answer(self, request):
        first, last = map(int, request.query["issues"].split("-"))
        rows = [
            {"geo_value": place, "time_value": _number(when), "issue": _number(issue), "value": value}
            for place, when, issue, value in self.state[0]
            if first <= _number(issue) <= last
        ]
        result = -2 if not rows else 2 if len(rows) > self.most else 1
        return Answer(body=json.dumps({"epidata": rows[: self.most], "result": result, "message": "made up"}).encode())


def _number(text):
    return int(text[:10].replace("-", ""))


@contextmanager
def only_this_machine(monkeypatch):
    """The requests for any other host, which a proxy on loopback takes and refuses. Child processes have it too."""
    with Agency() as trap:
        trap.always = Answer(403)
        for name in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.setenv(name, trap.origin)
            monkeypatch.setenv(name.upper(), trap.origin)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "127.0.0.1")
        for name in ("SOCRATA_APP_TOKEN", "DELPHI_EPIDATA_KEY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")
        yield trap.requests


class Repository:
    def __init__(self, folder):
        self.folder, self.url = folder, folder.as_uri()
        folder.mkdir(parents=True)
        self.git("init", "--initial-branch=main")
        self.git("config", "uploadpack.allowFilter", "true")

    def git(self, *words, when=None):
        """Whatever the developer's own settings are. The author's date is long before the committer's."""
        who = {f"GIT_{role}_{part}": "test" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
        dates = {"GIT_AUTHOR_DATE": "2001-01-01T00:00:00Z", "GIT_COMMITTER_DATE": (when or noon(0)).isoformat()}
        variables = os.environ | who | dates | {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
        done = subprocess.run(["git", *map(str, words)], cwd=self.folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def commit(self, content, when, path="data/cases.csv"):
        """Returns the commit's id."""
        (file := self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content if isinstance(content, bytes) else as_csv(content))
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message=Update", when=when)
        return self.git("rev-parse", "HEAD")
