"""A job's progress, as a bar in a terminal or a notebook."""

import sys
from collections.abc import Iterable
from html import escape
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

COMPILING = "Compiling samplers for this machine. This can take up to a minute, and is kept for later runs."

Events = Iterable[dict[str, Any]]


def show_progress(events: Events) -> None:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        in_notebook(events)
    else:
        in_terminal(events, Console(stderr=True, markup=False, highlight=False))


def _doing(event: dict[str, Any]) -> str:
    return (event["phase"] or event["status"]).replace("_", " ")


def _time_left(event: dict[str, Any]) -> str:
    return f"about {event['seconds_left']:,.0f} s left" if (event["seconds_left"] or 0) > 0.5 else ""


def in_terminal(events: Events, console: Console) -> None:
    columns = TextColumn("{task.description:<11}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    left = TextColumn("{task.fields[left]}")
    bar = Progress(*columns, left, console=console, transient=True, disable=not console.is_terminal)
    task, has_explained = bar.add_task("queued", total=1, left=""), False
    with bar:
        for event in events:
            if event["phase"] == "compiling" and not has_explained:
                console.print(COMPILING, soft_wrap=True)
                has_explained = True
            bar.update(task, description=_doing(event), completed=event["progress"], left=_time_left(event))


def in_notebook(events: Events) -> None:
    """Plain HTML, which needs no widget extension."""
    display = sys.modules["IPython.display"].display
    handle = display({"text/plain": ""}, raw=True, display_id=True)
    try:
        for event in events:
            words = f"{_doing(event)} {event['progress']:.0%} {_time_left(event)}"
            words = COMPILING if event["phase"] == "compiling" else words
            bar = f'<progress value="{event["progress"]:.3f}"></progress> {escape(words)}'
            handle.update({"text/html": bar, "text/plain": words}, raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)
