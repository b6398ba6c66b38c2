"""The API in the test's own process, with jobs run when the test says so."""

import asyncio
from contextlib import ExitStack, contextmanager

import sqlalchemy as sa
from fastapi.testclient import TestClient

from app.api import application
from app.services.background import runner
from app.services.operations.config import Config
from app.services.runtime import Runtime


class Service(TestClient):
    def __init__(self, url, **settings):
        settings = {"file_wait_seconds": 1, **settings}  # Its jobs run only when a test says so.
        self.runtime = Runtime(Config(database_url=url, broker_url=None, **settings))
        self.runtime.database.migrate()
        self.duty = ExitStack()
        self.duty.enter_context(runner.heartbeat(self.runtime, "gpu"))
        super().__init__(application.create(self.runtime), base_url="http://127.0.0.1")

    def work(self):
        while runner.run_next(self.runtime, "cpu") or runner.run_next(self.runtime, "gpu"):
            pass

    def create(self, name="cases", **settings):
        answer = self.put(f"/signals/{name}", json={"methods": ["uncorrected"], **settings})
        assert answer.is_success, answer.text
        return answer.json()

    def push(self, content, signal="cases", status=200, **options):
        answer = self.post("/ingest", params={"signal": signal, **options}, content=content)
        assert answer.status_code == status, answer.text
        return answer.json()

    def read(self, route, signal="cases", status=200, **options):
        answer = self.get(route, params={"signal": signal, **options})
        assert answer.status_code == status, answer.text
        return answer.json() if "json" in answer.headers["content-type"] else answer.text

    def computed(self, route="/nowcast", **options):
        """Ask, do the work that the question starts, and ask again."""
        self.get(route, params={"signal": "cases", "wait": 0, **options})
        self.work()
        return self.read(route, **options)

    def history(self, **options):
        return self.read("/history", format="csv", **options).splitlines()[1:]

    def __exit__(self, *details):
        super().__exit__(*details)
        self.duty.close()
        self.runtime.database.close()


@contextmanager
def statements(service):
    found = []

    def note(connection, cursor, statement, *_):
        found.append(statement)

    sa.event.listen(service.runtime.database.engine, "before_cursor_execute", note)
    yield found
    sa.event.remove(service.runtime.database.engine, "before_cursor_execute", note)


async def stalled(service, query, path="/nowcast"):
    """The task of a request whose reader has taken the status and then stopped."""
    scope = {"type": "http", "method": "GET", "path": path, "query_string": query.encode(), "headers": []}
    status = asyncio.Future()

    async def send(message):
        if "status" in message:
            status.set_result(message["status"])
        elif status.result() == 200:
            await asyncio.Future()

    task = asyncio.create_task(service.app(scope, asyncio.Future, send))
    return task, await status
