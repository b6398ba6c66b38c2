"""What a process needs to do its work."""

import logging
import os
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from app.services.cache import Cache
from app.services.operations.config import Config
from app.store.connection.database import Database
from app.store.jobs import Job

log = logging.getLogger(__name__)

WORK_TASK, SWEEP_TASK = "lagcast.work", "lagcast.sweep"
MAX_WAKES = 64  # messages that may wait in a queue. A worker sends another after each job.


class Runtime:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.database = Database(config.database, config.database_timeout_seconds)
        self.reports = Cache(32)
        self.next_tidying = self.next_trial_write = 0.0  # on the monotonic clock
        self.unwritable: tuple[str, str] | None = None  # the cause and remedy, if the last trial failed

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
