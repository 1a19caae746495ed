"""`chainyard worker`: a scheduler like the service's own, woken by Celery."""

import logging
from contextlib import closing

from schemas.problems import CannotServe
from services.jobs import logs
from services.jobs.precompiling.precompiler import Precompiler
from services.jobs.startup import open_database, read_settings, require_cluster_extra
from services.jobs.template import WorkerTemplate
from services.jobs.workers.pool import Pool
from services.jobs.workers.scheduler import Scheduler

logger = logging.getLogger(__name__)


def run_worker() -> None:
    """Blocks until SIGINT or SIGTERM, when running jobs commit and go back to the queue."""
    settings = read_settings()
    if settings.broker_url is None or not settings.workers:
        raise CannotServe("a worker needs CHAINYARD_BROKER_URL, and CHAINYARD_WORKERS of at least 1")
    require_cluster_extra()
    from celery import signals

    from services.jobs.api.broker import TASK, celery_app, listen

    logs.configure(settings.log_level)
    app, database = celery_app(settings), open_database(settings)
    with closing(WorkerTemplate(settings)) as template, closing(Precompiler(settings)) as precompiler:
        pool = Pool(settings, template, settings.workers)
        pool.give_back(pool.take())
        with closing(Scheduler(database, settings, pool, lambda _: None)) as scheduler:

            @app.task(name=TASK)
            def wake() -> None:
                logger.debug("woken by the broker")
                scheduler.offer()

            listen(app)
            signals.setup_logging.connect(lambda **_: None, weak=False)  # ours stands
            # By then Celery handles the signals that stop it.
            signals.worker_ready.connect(lambda **_: _begin(pool, scheduler), weak=False)
            signals.worker_shutting_down.connect(lambda **_: pool.closing.set(), weak=False)
            precompiler.start()
            solitary = dict.fromkeys(("without_gossip", "without_mingle", "without_heartbeat"), True)
            app.Worker(pool="solo", quiet=True, **solitary).start()


def _begin(pool: Pool, scheduler: Scheduler) -> None:
    pool.start()
    scheduler.start()
    print("The Chainyard worker is ready", flush=True)
