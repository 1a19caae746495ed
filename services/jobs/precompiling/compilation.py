"""Compiles every sampler, and every kernel that the examples reach."""

import json
import logging
import tempfile
from multiprocessing.connection import Connection

from schemas.settings import Settings
from services.binding.examples import load_examples
from services.bugs.warmup import compile_operations
from services.inference.kinds import KINDS
from services.jobs.admission import Submission, admit
from services.jobs.precompiling.precompiler import completion_marker
from services.jobs.precompiling.preloading import compiling_steps
from services.jobs.startup import open_database
from services.jobs.workers.execution import execute
from services.jobs.workers.reporting import Reporter
from services.stan.library import is_installed
from storage import leases

logger = logging.getLogger(__name__)

TINY_RUN = {"iterations": 200, "burn_in": 200, "thin": 1, "until": None, "criteria": True, "replications": 2}


def compile_everything() -> None:
    for step in compiling_steps(everything=True):
        step()
    compile_operations()
    _run_examples()
    completion_marker().touch()


def _run_examples() -> None:
    """They reach the kernels that are compiled at their first call."""
    with tempfile.TemporaryDirectory(prefix="chainyard-") as folder:
        settings = Settings.model_construct(database_url=f"sqlite:///{folder}/examples.db", threads=1)
        database = open_database(settings)
        for name, example in load_examples().items():
            if name == "stan" and not is_installed():
                continue
            fields = KINDS[example.get("kind", "sample")].spec.model_fields
            spec = example | {field: value for field, value in TINY_RUN.items() if field in fields}
            admit(database, settings, Submission("", json.dumps(spec).encode()))
            with database.writing() as connection:
                lease = leases.claim(connection, settings.lease_seconds)
            assert lease is not None
            if error := execute(database, settings, lease, Reporter(None)).error:
                raise RuntimeError(f"the example {name} failed: {error.message}")
        database.close()


def main(_parent: Connection, _settings: Settings) -> None:
    """As the service's background process."""
    compile_everything()
    logger.info("every sampler is compiled")
