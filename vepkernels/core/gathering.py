"""Gathering the warnings of one thread, the package's and its libraries', and of no other.

``warnings.catch_warnings`` changes the whole process. Two threads that use it take each other's
warnings, and can leave all later ones silenced. So the package uses this in its place.
"""

import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .errors import listener_for, listening, warn

_MNE = logging.getLogger("mne")


@contextmanager
def hearing(hear: Callable[[Warning], object], kind: type[Warning] = Warning) -> Iterator[None]:
    """Give this thread's warnings of a kind to ``hear`` as they come, and to nobody else."""
    with _process.borrowed(), listening(hear, kind):
        yield


@contextmanager
def gathering(kind: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Yield a list that takes this thread's warnings of a kind. Leave it unread to ignore them."""
    caught: list[Warning] = []
    with hearing(caught.append, kind):
        yield caught


@contextmanager
def expecting(pattern: str, kind: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings that begin in a certain way, where they have no type of their own."""
    with gathering(kind) as caught:
        yield
    for message in caught:
        if not re.match(pattern, str(message)):
            warn(message)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep MNE's log to its warnings. Unlike its own switch, this ends well in several threads."""
    with _process.borrowed():
        level = _MNE.level
        _MNE.setLevel(logging.WARNING)
        try:
            yield
        finally:
            _MNE.setLevel(level)


class _ByListener(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return listener_for(category) is not None


class _Awaited(Warning, metaclass=_ByListener):
    """In a filter, this stands for whatever the thread that warns is listening for."""


class _Process:
    """The settings of warnings and of MNE's log, which the last thread to leave puts back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_borrowers = 0
        self._restoring = ExitStack()
        self._show_as_before = warnings.showwarning

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        with self._lock:
            if not self._n_borrowers:
                self._restoring.enter_context(warnings.catch_warnings())
                self._restoring.callback(_MNE.setLevel, _MNE.level)
                if warnings.showwarning != self._show:  # as a library's thread may have left it
                    self._show_as_before = warnings.showwarning
            self._n_borrowers += 1
            warnings.simplefilter("always", _Awaited)
            warnings.showwarning = self._show
        try:
            yield
        finally:
            with self._lock:
                self._n_borrowers -= 1
                if not self._n_borrowers:
                    self._restoring.close()

    def _show(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if hear := listener_for(category):
            hear(message)
        else:
            self._show_as_before(message, category, *where, **more)


_process = _Process()
