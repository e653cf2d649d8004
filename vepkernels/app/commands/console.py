"""What the commands print. Users' text is never read as markup."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..wording import spelt_choice

if TYPE_CHECKING:
    from ..config.schema import Choice

PROGRESS_SECONDS = 5.0


def say(lines: Iterable[str]) -> None:
    print(*lines, sep="\n")


def say_choices(choices: Iterable["Choice"]) -> None:
    rows = [[choice.key, spelt_choice(choice.value), choice.reason] for choice in choices]
    if rows:
        say(["Chosen from the files:", *(f"  {line}" for line in _aligned(rows)), ""])
        sys.stdout.flush()


def say_outcome(index: Mapping[str, Any], report: Path) -> None:
    """Print the warnings and findings that an index of results holds."""
    for note in index["notes"]:
        print(f"Warning: {note}", file=sys.stderr)
    lines = [*filter(None, [index["settings"]["report"]["note"]])]
    if index.get("summary"):
        lines += [*_aligned(index["summary"]), ""]
    say([*lines, *index.get("remarks", index["findings"])])
    if not report.exists():
        raise OSError(f"There is no report, but the kernels are saved in {report.parent}.")
    say([f"Report: {report}"])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def say_facts(title: str, facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    say([title, *(f"  {label:<{width}}  {fact}" for label, fact in facts.items())])


@contextmanager
def progress_bar(n_stages: int) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each stage as it begins."""
    showing = _bar(n_stages) if sys.stderr.isatty() else _lines(n_stages)
    with showing as begin:
        yield begin


@contextmanager
def _bar(n_stages: int) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    name = TextColumn("{task.description}", markup=False)
    columns = (SpinnerColumn(), BarColumn(), TimeElapsedColumn(), name)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=n_stages + 1)
        yield lambda stage: bar.update(task, description=stage, advance=1)


@contextmanager
def _lines(n_stages: int) -> Iterator[Callable[[str], None]]:
    """For redirected output: a line every few seconds, and more seldom in a long job."""
    stages, is_done, start = ["Starting"], threading.Event(), time.monotonic()

    def tell() -> None:
        seconds = 0.0
        while not is_done.wait(max(PROGRESS_SECONDS, seconds / 10)):
            seconds = time.monotonic() - start
            stage = f"stage {len(stages) - 1} of {n_stages}, {stages[-1]}"
            print(f"After {seconds:.0f} s: {stage}", file=sys.stderr, flush=True)

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield stages.append
    finally:
        is_done.set()
        teller.join()
