"""What a process needs to do its work."""

import logging
import os
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

from pydantic_core import to_json

from app.services.cache import SizedCache, Unmade, Value
from app.services.operations.config import Config
from app.store import signals
from app.store.connection.database import Database
from app.store.jobs import Job
from lagcast.core.calendar import today

log = logging.getLogger(__name__)

WORK_TASK, SWEEP_TASK = "lagcast.work", "lagcast.sweep"
MAX_WAKES = 64  # messages that may wait in a queue. A worker sends another after each job.
MAX_REPORTS, REPORT_BYTES = 32, 2**19  # that are cached. One with more JSON than that counts as several.
Version = tuple[int, int]


def _as_json(report: object) -> int:
    return len(to_json(report, serialize_unknown=True))


class Runtime:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.database = Database(config.database, config.database_timeout_seconds)
        # These are apart, so that a read of many numbers does not evict what every read needs.
        self.look_ups = SizedCache()  # keyed by `version`
        self.numbers = SizedCache()  # keyed by the nowcast that they belong to, which never changes
        self.decoded = SizedCache()  # the series among those that short reads have unpacked
        self._reports, self._report_lock = SizedCache(MAX_REPORTS, overhead=1), threading.Lock()
        self.next_tidying = self.next_trial_write = 0.0  # on the monotonic clock
        self.unwritable: tuple[str, str] | None = None  # the cause and remedy, if the last write probe failed

    def version(self) -> Version:
        """It changes with anything that decides an answer. The date does: tomorrow's vintage is not yet the newest."""
        return signals.version(self.database), today()

    def report(
        self, key: Hashable, make: Callable[[], Value], only_kept: bool = False, size: Callable[[Value], int] = _as_json
    ) -> Value:
        """A slow answer, cached. They are made one at a time; a request queues for that in app.api.bulkheads.

        The longest evicts all others rather than go uncached, since it is the slowest to make again.
        """
        if (report := self._reports.recall(key)) is not None:
            return report
        if only_kept:
            raise Unmade
        with self._report_lock:
            return self._reports.get(key, make, lambda made: min(size(made) // REPORT_BYTES, MAX_REPORTS - 1))

    @cached_property
    def celery(self) -> Any:
        from celery import Celery

        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]  # They are another project's, and would overrule what is set here.
        celery = Celery("lagcast", broker=self.config.broker_url, set_as_current=False, fixups=[])
        celery.conf.update(
            task_ignore_result=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={
                "socket_connect_timeout": 2,
                "socket_timeout": 5,
                # Installations that share a Redis must not take each other's messages.
                "global_keyprefix": f"lagcast:{self.database.url.database}:",
            },
        )
        return celery

    def wake(self, queues: Iterable[str]) -> None:
        """Tell workers to look for a job, once for each entry. Call it after the commit.

        The message says nothing else, so losing or repeating one is harmless: the sweep sends more.
        Embedded workers poll, and need none.
        """
        if not self.config.broker_url or not (wanted := Counter(queues)):
            return
        try:
            with self.celery.connection_for_write() as broker:
                broker.ensure_connection(max_retries=0)
                for queue, count in wanted.items():
                    waiting = self.celery.amqp.queues[queue](broker.default_channel).queue_declare().message_count
                    for _ in range(min(count, MAX_WAKES - waiting)):
                        self.celery.send_task(WORK_TASK, [queue], queue=queue, connection=broker)
        except Exception as error:
            log.warning("The broker is down, so jobs will start at the next sweep: %s", error)

    def announce(self, jobs: Iterable[Job]) -> None:
        self.wake(job.queue for job in jobs if job.status == "queued")
