"""`chainyard worker`: a Celery worker whose threads each supervise one worker process."""

from queue import LifoQueue

from schemas.problems import CannotServe
from services.jobs import logs
from services.jobs.precompiling.precompiler import Precompiler
from services.jobs.startup import open_database, read_settings, require_cluster_extra
from services.jobs.template import WorkerTemplate
from services.jobs.workers.supervisor import Supervisor


def run_worker() -> None:
    """Blocks until SIGINT or SIGTERM, when running jobs commit and go back to the queue."""
    settings = read_settings()
    if settings.broker_url is None or not settings.workers:
        raise CannotServe("a worker needs CHAINYARD_BROKER_URL, and CHAINYARD_WORKERS of at least 1")
    require_cluster_extra()
    from celery import signals

    from services.jobs.api.broker import TASK, celery_app

    logs.configure(settings.log_level)
    app, database, template = celery_app(settings), open_database(settings), WorkerTemplate(settings)
    supervisors = [Supervisor(database, settings, template, lambda _: None) for _ in range(settings.workers)]
    idle: LifoQueue[Supervisor] = LifoQueue()
    for supervisor in supervisors:
        supervisor.ensure_worker()
        idle.put(supervisor)

    @app.task(name=TASK)
    def execute(job_id: str) -> None:
        """A repeated message finds its job taken. Jobs whose messages were lost are run here too."""
        supervisor = idle.get()
        try:
            if supervisor.ensure_worker():
                supervisor.run_next(job_id)
            while supervisor.ensure_worker() and supervisor.run_next():
                pass
        finally:
            idle.put(supervisor)

    signals.setup_logging.connect(lambda **_: None, weak=False)  # ours stands
    signals.worker_shutting_down.connect(lambda **_: template.closing.set(), weak=False)
    signals.worker_ready.connect(lambda **_: print("The Chainyard worker is ready", flush=True), weak=False)
    precompiler = Precompiler(settings)
    precompiler.start()
    try:
        solitary = dict.fromkeys(("without_gossip", "without_mingle", "without_heartbeat"), True)
        app.Worker(pool="threads", concurrency=settings.workers, quiet=True, **solitary).start()
    finally:
        template.closing.set()
        precompiler.close()
        template.close()
