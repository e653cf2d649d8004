"""The flags of ``fit`` and ``check``. Each stands for the configuration key of its name."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ...core.errors import InputError
from ..wording import flag
from .options import History, Inputs, Slices, Step, parse_slices

if TYPE_CHECKING:
    from ..config.schema import Config

Text = str | None
Texts = list[str] | None
Number = float | None


def _flags(
    recording: Annotated[Path, typer.Argument(help="A recording, continuous or epoched.")],
    log: Annotated[Path | None, typer.Argument(help="Its stimulus log.")] = None,
    memory: Annotated[Text, Option(help="Steps of memory, or 'auto'.")] = None,
    order: Annotated[Text, Option(help="The most delays in a slice, or 'auto'.")] = None,
    slices: Slices = None,
    tmin: Annotated[float, Option(help="Begin the slices before 0, as at -0.1 s.")] = 0.0,
    coding: Annotated[str, Option(help="B01, B1m1, conventional or Volterra.")] = "B01",
    method: Annotated[str, Option(help="lstsq or regularized.")] = "lstsq",
    picks: Annotated[Texts, Option(help="A channel or a channel type to fit. Repeats.")] = None,
    drift: Annotated[
        int | None, Option(help="Fit drift too: the degree of a polynomial in each trial.")
    ] = None,
    mains: Annotated[Number, Option(help="Fit mains noise too, of this many Hz.")] = None,
    inputs: Inputs = None,
    rest: Annotated[Text, Option(help="The value in the log that is state 0.")] = None,
    step: Step = None,
    history: History = "unknown",
    onset: Annotated[Text, Option(help="The log's column of times.")] = None,
    trial: Annotated[Text, Option(help="The log's column of trials.")] = None,
    time_unit: Annotated[Text, Option(help="The unit of the log's times: s, ms...")] = None,
    rows: Annotated[Texts, Option(help="Keep the rows with COLUMN=VALUE,VALUE. Repeats.")] = None,
    code: Annotated[Text, Option(help="The log's column of codes, with --states.")] = None,
    states: Annotated[Texts, Option(help="A code and its states, as in 2=1,0. Repeats.")] = None,
    shown: Annotated[Text, Option(help="Each trial's row of a code matrix, or a variable.")] = None,
    n_cycles: Annotated[int | None, Option(help="Cycles of that code in a trial.")] = None,
    stream: Annotated[Text, Option(help="The EEG stream of an XDF file.")] = None,
    data_format: Annotated[Text, Option(help="Of a Neuroscan file: int16 or int32.")] = None,
    trigger: Annotated[Texts, Option(help="An annotation, code or channel. Repeats.")] = None,
    channel: Annotated[Text, Option(help="The channel that holds the trigger codes.")] = None,
    mask: Annotated[Text, Option(help="The bits of the trigger code, such as 0xFF.")] = None,
    marks: Annotated[
        Text, Option(help="What triggers mark, such as trials, cycles or steps.")
    ] = None,
    edge: Annotated[str, Option(help="The onset's edge: rising, falling or both.")] = "auto",
    per_trial: Annotated[bool, Option("--per-trial", help="Align each trial apart.")] = False,
    latency: Annotated[float, Option(help="Seconds to add to the onsets.")] = 0.0,
    montage: Annotated[Text, Option(help="An MNE montage, for sensor positions.")] = None,
    bads: Annotated[Texts, Option("--bad", help="A bad sensor. Repeats.")] = None,
    l_freq: Annotated[Number, Option(help="High-pass edge in Hz.")] = None,
    h_freq: Annotated[Number, Option(help="Low-pass edge in Hz.")] = None,
    notch: Annotated[list[float] | None, Option(help="Hz to remove. Repeats.")] = None,
    ica: Annotated[Path | None, Option(help="An ICA that MNE saved, to apply.")] = None,
    reference: Annotated[Texts, Option(help="'average', or a channel. Repeats.")] = None,
    reject: Annotated[Number, Option(help="EEG peak-to-peak limit in volts.")] = None,
    sensor: Annotated[Text, Option(help="The sensor that the report shows.")] = None,
    figures: Annotated[Text, Option(help="Also write each figure, as svg or pdf.")] = None,
    statistics: Annotated[bool, Option(help="Bands, test and cross-validation.")] = True,
) -> None: ...


def taking_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the parameters of `_flags` in place of a command's ``**flags``."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = inspect.signature(_flags).parameters.values()
    merged = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared)]
    command.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
    return command


def config_from_flags(flags: dict[str, Any]) -> "Config":
    from ..config.reading import validated
    from ..config.schema import SECTIONS, Config

    recording, asked = flags["recording"], flags["statistics"]
    name = re.sub(r"[-_](raw|epo|eeg|meg)$", "", recording.name.split(".")[0]) or "run"
    run = {key: flags[key] for key in ("recording", "log", "stream", "data_format")}
    values: dict[str, Any] = {
        "report": {"title": f"Kernels of {recording.name}"},
        "statistics": dict.fromkeys(("errors", "interaction_test", "cross_validation"), asked),
        "conditions": [{"name": name, "runs": run}],
    }
    keys = [key for key in flags if key in SECTIONS]
    for key in keys:
        if key not in run and flags[key] not in (
            inspect.signature(_flags).parameters[key].default,
            [],
        ):
            value = _READERS[key](flags[key]) if key in _READERS else flags[key]
            values.setdefault(SECTIONS[key], {})[key] = value
    return validated(values, Config, "the options", flags=keys)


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
    "slices": parse_slices,
    "picks": _one_or_more,
    "reference": _one_or_more,
    "trigger": lambda texts: list(map(_number, texts)),
    "shown": lambda text: list(map(_number, text.split(","))) if text[:1].isdigit() else text,
    "rows": lambda texts: _pairs("rows", texts, "trial_type=step"),
    "states": lambda texts: _pairs("states", texts, "2=1,0"),
    "reject": lambda limit: {"eeg": limit},
}
