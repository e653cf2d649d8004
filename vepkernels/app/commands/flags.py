"""The flags of ``fit`` and ``check``. Each stands for the configuration key of its name."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError
from ..wording import flag
from .options import SLICE_HELP, option, parse_slices

if TYPE_CHECKING:
    from ..suggest.draft import Draft

Text = str | None
Texts = list[str] | None
Number = float | None

_MODEL, _LOG, _TRIGGERS = "The model", "The log", "Triggers"
_RECORDING, _REPORT = "The recording and its cleaning", "The report"
_CHOSEN = "trigger", "montage", "bads", "reject", "drift", "mains"  # "none" turns these off


def _flags(
    recording: Annotated[Path, typer.Argument(help="A recording, continuous or epoched.")],
    log: Annotated[Path | None, typer.Argument(help="Its stimulus log.")] = None,
    memory: Annotated[
        Text,
        option(
            _MODEL,
            "Steps, a time such as 400ms, or 'auto'.",
        ),
    ] = None,
    order: Annotated[Text, option(_MODEL, "The most delays in a slice, or 'auto'.")] = None,
    slices: Annotated[Texts, option(_MODEL, SLICE_HELP, "--slice")] = None,
    own_delays: Annotated[
        list[int] | None,
        option(_MODEL, "K1, and each input's slice (0,d) for this d. Repeats.", "--own-delay"),
    ] = None,
    pairs: Annotated[
        Texts, option(_MODEL, "K1, and the mutual slices of 'a,b'. Repeats.", "--pair")
    ] = None,
    mutual_delays: Annotated[
        list[int] | None,
        option(_MODEL, "Steps between a pair's inputs. Repeats.", "--mutual-delay"),
    ] = None,
    tmin: Annotated[float, option(_MODEL, "Begin the slices before 0, as at -0.1 s.")] = 0.0,
    coding: Annotated[str, option(_MODEL, "B01, B1m1, conventional or Volterra.")] = "B01",
    method: Annotated[str, option(_MODEL, "lstsq or regularized.")] = "lstsq",
    picks: Annotated[Texts, option(_MODEL, "A channel or a channel type to fit. Repeats.")] = None,
    drift: Annotated[
        Text, option(_MODEL, "Fit drift too: the degree of a polynomial in each trial.")
    ] = None,
    mains: Annotated[Text, option(_MODEL, "Fit mains noise too, of this many Hz.")] = None,
    inputs: Annotated[Texts, option(_LOG, "An input's name or column. Repeats.", "--input")] = None,
    rest: Annotated[Text, option(_LOG, "The value in the log that is state 0.")] = None,
    step: Annotated[Number, option(_LOG, "Seconds per step, if the log has no onsets.")] = None,
    history: Annotated[
        str, option(_LOG, "Before each trial: unknown, rest or cyclic.")
    ] = "unknown",
    onset: Annotated[Text, option(_LOG, "The log's column of times.")] = None,
    trial: Annotated[Text, option(_LOG, "The log's column of trials.")] = None,
    time_unit: Annotated[Text, option(_LOG, "The unit of the log's times: s, ms...")] = None,
    rows: Annotated[Texts, option(_LOG, "Keep the rows with COLUMN=VALUE,VALUE. Repeats.")] = None,
    code: Annotated[Text, option(_LOG, "The log's column of codes, with --states.")] = None,
    states: Annotated[Texts, option(_LOG, "A code and its states, as in 2=1,0. Repeats.")] = None,
    shown: Annotated[
        Text, option(_LOG, "Each trial's row of a code matrix, or a variable.")
    ] = None,
    n_cycles: Annotated[int | None, option(_LOG, "Cycles of that code in a trial.")] = None,
    trigger: Annotated[Texts, option(_TRIGGERS, "An annotation, code or channel. Repeats.")] = None,
    channel: Annotated[Text, option(_TRIGGERS, "The channel that holds the trigger codes.")] = None,
    mask: Annotated[Text, option(_TRIGGERS, "The bits of the trigger code, such as 0xFF.")] = None,
    marks: Annotated[
        Text, option(_TRIGGERS, "What triggers mark, such as trials, cycles or steps.")
    ] = None,
    edge: Annotated[str, option(_TRIGGERS, "The onset's edge: rising, falling or both.")] = "auto",
    per_trial: Annotated[bool, option(_TRIGGERS, "Align each trial apart.", "--per-trial")] = False,
    latency: Annotated[float, option(_TRIGGERS, "Seconds to add to the onsets.")] = 0.0,
    stream: Annotated[Text, option(_RECORDING, "The EEG stream of an XDF file.")] = None,
    data_format: Annotated[Text, option(_RECORDING, "Of a Neuroscan file: int16 or int32.")] = None,
    montage: Annotated[Text, option(_RECORDING, "An MNE montage, for sensor positions.")] = None,
    bads: Annotated[Texts, option(_RECORDING, "A bad sensor. Repeats.", "--bad")] = None,
    drop_held: Annotated[
        bool | None, option(_RECORDING, "Leave out stretches in which a sensor keeps one value.")
    ] = None,
    l_freq: Annotated[Number, option(_RECORDING, "High-pass edge in Hz.")] = None,
    h_freq: Annotated[Number, option(_RECORDING, "Low-pass edge in Hz.")] = None,
    notch: Annotated[list[float] | None, option(_RECORDING, "Hz to remove. Repeats.")] = None,
    ica: Annotated[Path | None, option(_RECORDING, "An ICA that MNE saved, to apply.")] = None,
    reference: Annotated[Texts, option(_RECORDING, "'average', or a channel. Repeats.")] = None,
    reject: Annotated[Text, option(_RECORDING, "EEG peak-to-peak limit in volts.")] = None,
    sensor: Annotated[Text, option(_REPORT, "The sensor that the report shows.")] = None,
    figures: Annotated[Text, option(_REPORT, "Also write each figure, as svg or pdf.")] = None,
    statistics: Annotated[bool, option(_REPORT, "Bands, test and cross-validation.")] = True,
) -> None: ...


def taking_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the parameters of `_flags` in place of a command's ``**flags``."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = inspect.signature(_flags).parameters.values()
    merged = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared)]
    command.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
    return command


def draft_from_flags(flags: dict[str, Any]) -> "Draft":
    """The flags that were given, as keys."""
    from ..config.schema import SECTIONS
    from ..suggest.draft import Draft

    tests = "errors", "interaction_test", "cross_validation"
    given: dict[str, Any] = {} if flags["statistics"] else dict.fromkeys(tests, False)
    defaults = inspect.signature(_flags).parameters
    keys = [key for key in flags if key in SECTIONS]
    for key in keys:
        value = flags[key]
        if key in _CHOSEN and flags["memory"] is None and value in ("none", ["none"]):
            given[key] = None
        elif value not in (defaults[key].default, []):
            given[key] = _READERS[key](value) if key in _READERS else value
    return Draft(flags["recording"], flags["log"], given, keys)


def _number(text: str) -> int | str:
    try:
        return int(text, 0)
    except ValueError:
        return text


def _one_or_more(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else texts


def _pairs(name: str, texts: list[str], example: str) -> dict[str, Any]:
    pairs: dict[str, list[str]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise InputError(f"{flag(name)} {text!r} needs two sides, as in {example}.")
        pairs.setdefault(key, []).extend(value.strip() for value in values.split(","))
    return {key: _one_or_more(values) for key, values in pairs.items()}


# For the flags whose text is not yet the key's value.
_READERS: dict[str, Callable[[Any], Any]] = {
    "memory": _number,
    "order": _number,
    "mask": _number,
    "drift": lambda text: int(text) if text.isdecimal() else _number(text),
    "pairs": lambda texts: [[name.strip() for name in text.split(",")] for text in texts],
    "slices": parse_slices,
    "picks": _one_or_more,
    "reference": _one_or_more,
    "trigger": lambda texts: list(map(_number, texts)),
    "shown": lambda text: list(map(_number, text.split(","))) if text[:1].isdigit() else text,
    "rows": lambda texts: _pairs("rows", texts, "trial_type=step"),
    "states": lambda texts: _pairs("states", texts, "2=1,0"),
    "reject": lambda limit: {"eeg": limit},
}
