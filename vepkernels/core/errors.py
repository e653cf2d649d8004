"""The package's error and warnings, and the pieces that their messages are made of."""

import difflib
import inspect
import logging
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A child of MNE's logger, so that mne.set_log_level and verbose= govern both.
logger = logging.getLogger("mne.vepkernels")
# The packages between a user's call and a warning. The wrapper of mne.verbose has no name.
_BETWEEN = ("vepkernels", "mne", "", "functools", "contextlib")

Listener = Callable[[Warning], object]
# Those of this thread, the innermost first, each with the kind of warning that it takes.
_listeners: ContextVar[tuple[tuple[Listener, type], ...]] = ContextVar("listeners", default=())


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class AnalysisWarning(RuntimeWarning):
    """Something that may make a result wrong. Every warning of the package is of this kind."""


class NoResponseWarning(AnalysisWarning):
    """No response stands out from the noise, so the kernels may be noise alone."""


class EarlyResponseWarning(AnalysisWarning):
    """The slices hold a response before time 0, so the timing is probably wrong."""


class DoubtWarning(AnalysisWarning):
    """An effect may be a bias of the stimulus or of the model.

    Attributes
    ----------
    cause : str
        A clause that completes "It is in doubt, because ...", and is alike for every subject.
    """

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class MutualDoubtWarning(DoubtWarning):
    """Something other than an interaction could give a mutual response."""


class SensorWarning(AnalysisWarning):
    """Some sensors, or stretches of them, hold no signal of the brain's.

    Attributes
    ----------
    sensors : tuple of str
    """

    def __init__(self, message: str, sensors: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.sensors = tuple(sensors)


def warn(message: str | Warning) -> None:
    """Tell the user of something that may make a result wrong, at their own line of code."""
    if isinstance(message, str):
        message = AnalysisWarning(message)
    if hear := listener_for(type(message)):
        hear(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def listening(hear: Listener, kind: type[Warning]) -> Iterator[None]:
    """Give ``hear`` what this thread passes to `warn`. gathering.py adds other libraries' too."""
    token = _listeners.set(((hear, kind), *_listeners.get()))
    try:
        yield
    finally:
        _listeners.reset(token)


def listener_for(category: type) -> Listener | None:
    return next((hear for hear, kind in _listeners.get() if issubclass(category, kind)), None)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest choice, or else lists the choices."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Choose from: {listing(map(repr, by_folded.values()), most=20)}."


def check_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of the choices."""
    choices = list(choices)
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"Unknown {what} {value!r}. {suggestion(value, choices)}")
