"""The local pool that `lagcast serve` starts when there is no broker."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from app.services.background import runner
from app.services.operations import logs
from app.services.operations.config import Config
from app.services.runtime import Runtime
from app.store import workers
from app.store.connection.database import reserved
from lagcast.core.errors import Unavailable
from lagcast.pipeline import registry

log = logging.getLogger(__name__)

POLL_SECONDS = 0.05
GRACE_SECONDS = 10


@contextmanager
def pool(runtime: Runtime) -> Iterator[None]:
    """Keep worker processes running, and sweep, while the block runs."""
    queues = ["cpu"] * runtime.config.workers + (["gpu"] if registry.METHODS["b2f"].is_installed else [])

    def start(queue: str) -> BaseProcess:
        context = multiprocessing.get_context("spawn")
        process = context.Process(target=_work, args=(runtime.config, queue), daemon=True)
        process.start()
        with runtime.database.write() as connection:  # It takes a moment to start, and no request should miss it.
            workers.announce(connection, runner.worker_name(queue, process.pid), queue, runner.device(queue))
        return process

    @reserved()
    def supervise() -> None:
        for number, process in enumerate(processes):
            if not process.is_alive():
                log.warning("A worker ended with code %s; starting another", process.exitcode)
                with runtime.database.write() as connection:
                    workers.retire(connection, runner.worker_name(queues[number], process.pid))
                processes[number] = start(queues[number])
        runner.sweep(runtime)

    processes = [start(queue) for queue in queues]
    try:
        with runner.repeating(supervise, runtime.config.sweep_seconds):
            yield
    finally:
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        for process in processes:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()  # Its job is run again once the lease ends.


def _work(config: Config, queue: str) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the server, which then stops the pool.
    logs.configure(config.log_format)
    if hasattr(os, "nice"):
        os.nice(10)  # On a shared machine, requests come before refits.
    runtime, server = Runtime(config), multiprocessing.parent_process()
    with runner.heartbeat(runtime, queue):
        while not stop.is_set() and server and server.is_alive():
            try:
                if not runner.run_next(runtime, queue):
                    stop.wait(POLL_SECONDS)
            except Unavailable as error:
                log.warning("%s", error)
                stop.wait(1)
