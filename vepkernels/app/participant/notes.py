"""Warnings, gathered so that they reach the report as well as the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...atomic import is_full_disk
from ...core.errors import InputError, warn
from ...core.gathering import hearing


@contextmanager
def noting(notes: list[str], place: str) -> Iterator[list[Warning]]:
    """Add warnings about the data to ``notes``, and name the place in them and in errors.

    Yields the list of the warnings themselves, which grows as they come.
    """
    caught: list[Warning] = []

    def note(message: Warning) -> None:
        if (text := f"{place}: {message}") not in notes:
            notes.append(text)
            caught.append(message)

    with hearing(note, RuntimeWarning):
        try:
            yield caught
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


@contextmanager
def optional(what: str) -> Iterator[None]:
    """Where the data cannot give a statistic, say so and go on without it."""
    try:
        yield
    except InputError as error:
        warn(f"No {what}. {error}")


@contextmanager
def surviving(notes: list[str], what: str, partial: Path | None = None) -> Iterator[None]:
    """Note any failure to write a part of the results, so that the kernels are still saved."""
    try:
        yield
    except Exception as error:
        if is_full_disk(error):
            raise
        if partial:
            partial.unlink(missing_ok=True)
        notes.append(f"{what} could not be written ({type(error).__name__}: {error}).")
