"""The package's error, and the pieces its messages are made of."""

import difflib
import inspect
import logging
import threading
import warnings
from collections.abc import Hashable, Iterable

# A child of MNE's logger, so that mne.set_log_level and verbose= govern both.
logger = logging.getLogger("mne.vepkernels")
# The packages between a user's call and a warning. The wrapper of mne.verbose has no name.
_BETWEEN = ("vepkernels", "mne", "", "functools", "contextlib")
_thread = threading.local()


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


def warn(message: str) -> None:
    """Tell the user of something that may make a result wrong, at their own line of code."""
    if (held := getattr(_thread, "held", None)) is not None:
        return held.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def hold_warnings(messages: list[str]) -> None:
    """Gather this thread's warnings, since no line of the user's is on its stack."""
    _thread.held = messages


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
