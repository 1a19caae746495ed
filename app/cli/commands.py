"""The commands and their options. Each imports what it needs late, so that `--help` is quick."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from app.cli.console import Failure, errors, printable
from app.cli.settings import complete_goal, spec_settings, with_bare_until
from schemas.problems import CannotServe

cli = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"chainyard {version('chainyard')}")
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian sampling jobs, as a REST service. Settings are environment variables, CHAINYARD_*."""


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="Beyond loopback, set CHAINYARD_API_KEYS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
) -> None:
    """Run the API and, unless CHAINYARD_BROKER_URL is set, its own workers."""
    from app import server

    server.serve(host, port)


@cli.command()
def run(
    spec: Annotated[
        Path | None, typer.Argument(help="A job's JSON, or - for standard input. Optional with --model.")
    ] = None,
    data: Annotated[
        list[Path] | None, typer.Option(help="A data file, which wins over the spec's own data. Repeats.")
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="How to read --data, such as decimal=comma. Repeats."),
    ] = None,
    model: Annotated[Path | None, typer.Option(help="A BUGS or Stan program to use as the model.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same draws.")] = None,
    chains: Annotated[int | None, typer.Option(help="How many chains.")] = None,
    iterations: Annotated[int | None, typer.Option(help="For each chain, after burn-in.")] = None,
    burn_in: Annotated[int | None, typer.Option(help="Iterations that tune the samplers.")] = None,
    thin: Annotated[int | None, typer.Option(help="Store one draw in this many.")] = None,
    monitor: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="What to store, such as a,b[1:2]. Repeats.")
    ] = None,
    until: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[GOAL]",
            autocompletion=complete_goal,
            help="Sample until converged, or until an ESS, or goals such as ess=1000,max_seconds=60.",
        ),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(
            envvar="CHAINYARD_URL", help="A running service. Without it, a private one starts and stops."
        ),
    ] = None,
    api_key: Annotated[
        str | None, typer.Option(envvar="CHAINYARD_API_KEY", help="For --url, if it needs one.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    plots: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Save every plot here.")] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the job, its report, and draws or arrays here."),
    ] = None,
) -> None:
    """Submit a job, show its progress and print its result. Options win over the spec."""
    from app.cli.job import Outputs, run_job
    from app.cli.request import read_request

    numbers = {"seed": seed, "chains": chains, "iterations": iterations, "burn_in": burn_in, "thin": thin}
    settings = spec_settings(monitor or (), until or (), **numbers)
    run_job(
        read_request(spec, model, data, read or [], settings), url, api_key, Outputs(as_json, plots, save)
    )


@cli.command()
def worker() -> None:
    """Run a Celery worker, for a service on several machines."""
    from services.jobs.workers.cluster import run_worker

    run_worker()


@cli.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The copy to make. To restore, serve it as the database.")],
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Copy the SQLite database as it stands. The service may be running."""
    import sqlite3

    from sqlalchemy.exc import ArgumentError

    from services.jobs.startup import read_settings
    from storage.backup import back_up

    if file.exists() and not force:
        raise Failure(f"{file} exists; name another file, or replace it with --force")
    try:
        back_up(read_settings().database_url, file)
    except (ArgumentError, OSError, ValueError, sqlite3.Error) as error:
        raise Failure(f"no backup was made at {file}: {getattr(error, 'strerror', None) or error}") from None
    errors.print(f"Backed up to {printable(str(file))} ({file.stat().st_size:,} bytes)")


@cli.command("compile")
def compile_all() -> None:
    """Compile every sampler now, so that no job has to wait for it."""
    from services.compiled.cache import announcing, cache_root
    from services.jobs.precompiling.compilation import compile_everything

    with announcing(lambda name: errors.print(f"Compiling {name}")):
        compile_everything()
    errors.print(f"Every sampler is compiled, in {cache_root()}")


def _complete_example(incomplete: str) -> list[str]:
    from services.binding.examples import load_examples

    return [name for name in load_examples() if name.startswith(incomplete)]


@cli.command()
def example(
    name: Annotated[
        str | None, typer.Argument(autocompletion=_complete_example, help="Without it, list the names.")
    ] = None,
) -> None:
    """Print an example spec: chainyard example coal | chainyard run -"""
    from schemas.validation import unknown
    from services.binding.examples import load_examples

    examples = load_examples()
    if name is not None and name not in examples:
        raise Failure(unknown("example", name, list(examples)))
    print("\n".join(examples) if name is None else json.dumps(examples[name]))


def main() -> None:
    try:
        cli(with_bare_until(sys.argv[1:]), prog_name="chainyard")
    except (Failure, CannotServe) as failure:
        errors.print(f"Error: {printable(str(failure))}", style="red")
        sys.exit(1)
