"""Lagcast's commands as real processes."""

import os
import signal
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx

from app.store.connection.database import Database
from tests.harness.servers import eventually, free_port

ROOT = Path(__file__).parents[2]
LAGCAST = str(Path(sys.executable).with_name("lagcast"))


def environment(**settings):
    """This process's variables, with only the given `LAGCAST_*` ones."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("LAGCAST_")}
    return inherited | {f"LAGCAST_{name.upper()}": str(value) for name, value in settings.items()}


def run(*words, **settings):
    command = [LAGCAST, *map(str, words)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=300)


class Installation:
    """Processes that share settings. They are killed, with their children, when the block ends."""

    def __init__(self, folder, program=LAGCAST, **settings):
        self.folder, self.program, self.processes = folder, program, []
        self.settings = {"data_dir": folder / "data", "sweep_seconds": 1, **settings}
        self.log = folder / "lagcast.log"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, timeout=300, trust_env=False)

    def start(self, *words, **settings):
        with self.log.open("ab") as log:
            process = subprocess.Popen(
                [self.program, *map(str, words)],
                env=environment(**self.settings | settings),
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.processes.append(process)
        return process

    def migrate(self):
        """Here, which spares the start of a process, unless the program is another."""
        if self.program != LAGCAST or "database_url" not in self.settings:
            assert self.start("migrate").wait() == 0
            return
        with closing(Database(self.settings["database_url"])) as database:
            database.migrate()

    def serve(self, *words, **settings):
        return self.answering(self.start("serve", "--port", self.port, *words, **settings))

    def answering(self, server):
        def answers():
            assert server.poll() is None, self.log.read_text()
            with suppress(httpx.TransportError):
                return self.client.get("/health", timeout=1).is_success

        eventually(answers)
        return server

    def kill(self, process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.client.close()
        for process in self.processes:
            self.kill(process)
        if failure and self.log.exists():
            print(self.log.read_text()[-6000:])
