"""Running an agent on the wall clock."""

import logging
import threading
import time
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from edge_agent.agent import Agent

log = logging.getLogger(__name__)

_CLOCK_STEP_S = 2.0


def serve(agent: Agent, stop: threading.Event) -> None:
    # It warns of each cycle that is skipped while the one before still waits for a price.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(1)})
    # Counted from midnight, so that a cycle falls on the start of every round.
    trigger = IntervalTrigger(seconds=agent.config.control.cycle_s, start_date=datetime(2000, 1, 1, tzinfo=UTC))
    agent.uplink.link.start()
    agent.uplink.link.wait_until_up(1.0)
    job = scheduler.add_job(
        agent.cycle, trigger, next_run_time=datetime.now(UTC), coalesce=True, misfire_grace_time=None
    )
    scheduler.start()
    try:
        offset_s = time.time() - time.monotonic()
        while not stop.wait(1.0):
            before_s, offset_s = offset_s, time.time() - time.monotonic()
            # After a step back, APScheduler would wait until the clock has caught up.
            if abs(offset_s - before_s) > _CLOCK_STEP_S:
                log.warning("the clock stepped by %+.0f s", offset_s - before_s)
                job.reschedule(trigger)
    finally:
        scheduler.shutdown()
