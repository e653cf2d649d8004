"""``vepkernels design``: write a log ready to present, or judge your own."""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...atomic import check_free, staged_file
from ...core.errors import InputError, listing, warn
from .options import Inputs, Order, Overwrite, Slices, option, parse_slices

if TYPE_CHECKING:
    from ...stimulus.stimulus import Stimulus

_KINDS, _TIMING, _SEQUENCE = "Slices by kind", "Timing", "Sequence"
_PERIODIC, _OWN = "A periodic stimulus", "Your own log"
_MOST_SUBJECTS = 1000


def design(
    inputs: Inputs = None,
    n_inputs: Annotated[int | None, option(None, "How many inputs, instead of names.")] = None,
    memory: Annotated[
        int | None, option(None, "Steps that the response depends on, this one included.")
    ] = None,
    order: Order = None,
    slices: Slices = None,
    noise: Annotated[
        float | None, option(None, "The recording's noise (SD), say in µV. Default: 1.")
    ] = None,
    table: Annotated[Path | None, option(None, "Write each slice's noise, .csv or .tsv.")] = None,
    out: Annotated[Path | None, option(None, "The log to write: .csv, .tsv or .mat.")] = None,
    overwrite: Overwrite = False,
    subject: Annotated[
        list[str] | None,
        option(
            None,
            "Give this subject a sequence of their own. Recommended. Repeat for more, with "
            "{subject} in --out.",
        ),
    ] = None,
    n_subjects: Annotated[
        int | None, option(None, "How many subjects, labelled 01, 02, ..., instead of labels.")
    ] = None,
    own_delay: Annotated[
        list[int] | None, option(_KINDS, "Each input's slice (0,d) for this d. Repeat for more.")
    ] = None,
    pair: Annotated[
        list[str] | None, option(_KINDS, "The mutual slices of two inputs: 'a,b'. Repeatable.")
    ] = None,
    mutual_delay: Annotated[
        list[int] | None, option(_KINDS, "Steps between a pair's inputs. Default: 0. Repeatable.")
    ] = None,
    step: Annotated[float | None, option(_TIMING, "Seconds per step.")] = None,
    display_rate: Annotated[float | None, option(_TIMING, "Frames per second.")] = None,
    longest_trial: Annotated[
        float | None, option(_TIMING, "Seconds, run-up included. Default: one trial.")
    ] = None,
    repeats: Annotated[
        int | None, option(_TIMING, "Passes through the sequence. Default: 1.")
    ] = None,
    duration: Annotated[
        str | None,
        option(_TIMING, "As many passes as fit in this time, with pauses: 360 (seconds) or 6min."),
    ] = None,
    pause: Annotated[float | None, option(_TIMING, "Seconds between trials. Default: 2.")] = None,
    sequence_order: Annotated[
        int | None, option(_SEQUENCE, "2 to 24. Default: a short sequence that works.")
    ] = None,
    polynomial: Annotated[str | None, option(_SEQUENCE, "Exponents, as in '8,4,3,2,0'.")] = None,
    levels: Annotated[
        str | None, option(_SEQUENCE, "Each input's values, for Volterra kernels: '0,1,2,3'.")
    ] = None,
    packets: Annotated[
        bool, option(_SEQUENCE, "Impulse packets instead of an m-sequence.", "--packets")
    ] = False,
    independent: Annotated[
        bool,
        option(_SEQUENCE, "Pair the inputs anew in each pass, as --subject does.", "--independent"),
    ] = False,
    rng: Annotated[
        int | None, option(_SEQUENCE, "The seed of the independent passes. Default: 0.")
    ] = None,
    period: Annotated[
        list[int] | None, option(_PERIODIC, "Steps in an input's period. Repeat for each input.")
    ] = None,
    cycle: Annotated[
        str | None, option(_PERIODIC, "A cycle's states: '0,0 1,1' switches two inputs together.")
    ] = None,
    n_cycles: Annotated[int | None, option(_PERIODIC, "Cycles per trial.")] = None,
    n_trials: Annotated[int | None, option(_PERIODIC, "Trials. Default: 1.")] = None,
    log: Annotated[Path | None, option(_OWN, "Judge this log instead of making one.")] = None,
    history: Annotated[
        str | None, option(_OWN, "Before each trial: unknown (default), rest or cyclic.")
    ] = None,
    rest: Annotated[str | None, option(_OWN, "The value in the log that is state 0.")] = None,
    onset: Annotated[str | None, option(_OWN, "The log's column of times.")] = None,
    trial: Annotated[str | None, option(_OWN, "The log's column of trials.")] = None,
    time_unit: Annotated[str | None, option(_OWN, "The unit of its times: s, ms...")] = None,
    graded: Annotated[bool, option(_OWN, "The inputs have real levels.", "--graded")] = False,
) -> None:
    """Write a stimulus log ready to present, or judge your own: length, collisions, noise."""
    given = _Given({k: v for k, v in locals().items() if v is not None and v is not False})
    given.take("overwrite")
    given.take("table", *([] if log else ["out"]))
    is_periodic = cycle is not None or bool(period)
    logs: dict[str | None, Path | None]
    logs = {None: out} if log or is_periodic else _logs_by_subject(given, out)
    if table:
        _check_target("table", table, overwrite, log)
    for path in filter(None, [] if log else logs.values()):
        _check_target("out", path, overwrite, log)
        if table and table.resolve() == path.resolve():
            raise InputError("--table and --out name the same file. Give each its own.")
    if is_periodic:
        if table:
            raise InputError("--table does not go with a periodic stimulus. Leave it out.")
        _write(_periodic(given), out, overwrite)
        return

    import mne

    from ...stimulus.design.assess import assess_design
    from ...stimulus.design.reach import TooSlow
    from ..participant.result_tables import as_text

    judging = given.take("noise")
    first, *others = logs
    with mne.use_log_level("info"):  # shows the sequence and taps, or the columns that were read
        if log:
            stimulus, model = _read(given)
        else:
            make, model = _designer(given, first)
            stimulus = make(subject=first)
    try:
        assessment = assess_design(stimulus, **model, **judging)
    except TooSlow as error:
        if log or table:
            raise
        warn(f"The design determines the model, but its noise is not judged. {error}")
    else:
        typer.echo(f"\n{assessment}\n")
        if not assessment.determined:
            raise typer.Exit(1)
    if table:
        with staged_file(table, overwrite) as scratch:
            separator = "," if table.suffix.lower() == ".csv" else "\t"
            as_text(assessment.to_data_frame()).to_csv(scratch, sep=separator, index=False)
        typer.echo(f"Wrote {table}")
    if log:
        return
    _write(stimulus, logs[first], overwrite)
    for label in others if out else ():
        with mne.use_log_level("warning"):
            _write(make(subject=label), logs[label], overwrite)


def _logs_by_subject(given: "_Given", out: Path | None) -> dict[str | None, Path | None]:
    """Where each subject's log goes. The key is None if all subjects share one."""
    from ...core.checks import whole_number
    from ...stimulus.design.stimuli import subject_label

    labels = [subject_label(one) for one in given.pop("subject", ())]
    if not labels and "n_subjects" in given:
        count = whole_number("--n-subjects", given.pop("n_subjects"), 1)
        if count > _MOST_SUBJECTS:
            raise InputError(f"--n-subjects may be {_MOST_SUBJECTS:,} at most. Ask for fewer.")
        labels = [f"{number:02}" for number in range(1, count + 1)]
    has_place = "{subject}" in str(out)
    if has_place and not labels:
        raise InputError("--out holds {subject}. Give --subject or --n-subjects.")
    if out and len(labels) > 1 and not has_place:
        raise InputError('Each subject needs a log, so name them as in --out "sub-{subject}.csv".')
    if len({label.casefold() for label in labels}) < len(labels):
        raise InputError(f"A subject is named twice in {listing(labels)}. Give each once.")
    if not labels:
        return {None: out}
    return {label: out and Path(str(out).replace("{subject}", label)) for label in labels}


def _check_target(name: str, path: Path, overwrite: bool, log: Path | None) -> None:
    """Refuse to replace anything but an earlier log or table of this command."""
    from ...stimulus.logs.write import is_designed_log

    is_log = name == "out"
    if path.suffix.lower() not in (".csv", ".tsv", *[".mat"] * is_log):
        others = ", or .mat for MATLAB" * is_log
        raise InputError(f"Cannot write {path}. Choose a name that ends in .csv or .tsv{others}.")
    is_ours = path.is_file() and (is_designed_log(path) if is_log else _is_noise_table(path))
    check_free(path, overwrite, inputs=[log], is_ours=is_ours)


def _is_noise_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(17).replace(b"\t", b",") == b"coding,kind,name,"


class _Given(dict[str, Any]):
    """The options that the user gave and that nothing has used yet."""

    def take(self, *names: str) -> dict[str, Any]:
        return {name: self.pop(name) for name in names if name in self}

    def need(self, name: str) -> Any:
        if name not in self:
            raise InputError(f"Give {_flag(name)}. See vepkernels design --help.")
        return self.pop(name)

    def finish(self, task: str) -> None:
        if self:
            raise InputError(f"{listing(map(_flag, self))} cannot be used {task}. Leave it out.")


def _flag(name: str) -> str:
    return "--" + {"inputs": "input", "slices": "slice"}.get(name, name).replace("_", "-")


def _designer(given: _Given, first: str | None) -> tuple[Callable[..., "Stimulus"], dict[str, Any]]:
    from ...stimulus.design.stimuli import design_stimulus

    inputs = given.need("inputs" if "inputs" in given or "n_inputs" not in given else "n_inputs")
    model, step = _model(given, inputs), given.need("step")
    options = given.take("display_rate", "longest_trial", "repeats", "pause")
    options |= given.take("sequence_order", "packets", "independent", "rng")
    for name, kind in (("polynomial", int), ("levels", float)):
        if name in given:
            options[name] = _numbers(name, given.pop(name), kind)
    duration = _duration(given, options, "repeats")
    given.finish("in this design")
    make = partial(design_stimulus, inputs, step=step, **model, **options)
    if duration is None:
        return make, model
    repeats = _filling(duration, lambda count: make(repeats=count, subject=first), "pass(es)")
    return partial(make, repeats=repeats), model


def _duration(given: _Given, options: dict[str, Any], count: str) -> float | None:
    """The seconds that are to be filled, in place of the option ``count``."""
    if "duration" not in given:
        return None
    if count in options:
        raise InputError(f"--duration chooses {_flag(count)}. Give only one of the two.")
    text = given.pop("duration")
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) *(s|min)?", text.strip())
    if not match:
        raise InputError(f"--duration needs seconds or minutes, as in 360 or 6min, not {text!r}.")
    return float(match[1]) * (60 if match[2] == "min" else 1)


def _filling(duration: float, make: Callable[[int], "Stimulus"], units: str) -> int:
    """The most whole passes, or trials, that last no longer than so many seconds."""
    from ...core.gathering import gathering, quiet

    @cache
    def seconds(count: int) -> float:
        with gathering(), quiet():  # the design that is chosen will speak for itself
            clock = make(count).schedule.clock
        return round(clock.onsets[-1] - clock.onsets[0] + clock.step, 6)

    if seconds(1) > duration:
        raise InputError(
            f"The shortest such design lasts {seconds(1):.4g} s, and --duration allows {duration:g}"
            " s. Allow more time, or shorten the step or the memory, or lower the order."
        )
    # Each pass after the first adds a pause, or spares a run-up.
    count = 1 + int((duration - seconds(1)) / (seconds(2) - seconds(1)))
    count = max(1, int(count * duration / seconds(count)))
    while seconds(count) > duration:
        count -= 1
    while seconds(count + 1) <= duration:
        count += 1
    typer.echo(f"{count} {units} take {seconds(count):.0f} s of the {duration:g} s allowed.")
    return count


def _read(given: _Given) -> tuple["Stimulus", dict[str, Any]]:
    from ...stimulus.logs import read_stimulus_log

    options = given.take(
        "inputs", "step", "history", "rest", "onset", "trial", "time_unit", "graded"
    )
    stimulus = read_stimulus_log(given.need("log"), **options)
    model = _model(given, stimulus.names)
    given.finish("with --log")
    return stimulus, model


def _periodic(given: _Given) -> "Stimulus":
    from ...stimulus.design.stimuli import periodic_stimulus

    options = {name: given.need(name) for name in ("step", "n_cycles")}
    if "cycle" in given:
        options["cycle"] = [_numbers("cycle", state, float) for state in given.pop("cycle").split()]
        if len(set(map(len, options["cycle"]))) != 1:
            raise InputError("Each state of --cycle needs one value per input, as in '0,0 1,1'.")
    else:
        options["periods"] = given.pop("period")
    options |= given.take("n_trials", "pause", "display_rate")
    names = given.pop("inputs", None)
    duration = _duration(given, options, "n_trials")
    given.finish("with --cycle" if "cycle" in options else "with --period")
    if duration is not None:
        make = partial(periodic_stimulus, names=names, **options)
        options["n_trials"] = _filling(duration, lambda count: make(n_trials=count), "trial(s)")
    stimulus = periodic_stimulus(names=names, **options)
    typer.echo(repr(stimulus))
    for number, steps in enumerate(options.get("periods", ()), 1):
        hertz = 1 / (steps * stimulus.schedule.clock.step)
        typer.echo(f"f{number} = {hertz:.6g} Hz ({stimulus.names[number - 1]})")
    return stimulus


def _model(given: _Given, inputs: Any) -> dict[str, Any]:
    from ...stimulus.design.slices import select_slices

    slices = parse_slices(given.pop("slices", None))
    if "mutual_delay" in given and "pair" not in given:
        raise InputError("--mutual-delay needs a --pair, such as --pair input1,input2.")
    if kinds := given.take("own_delay", "pair", "mutual_delay"):
        slices = (slices or []) + select_slices(
            inputs,
            own_delays=kinds.get("own_delay", ()),
            pairs=[[name.strip() for name in pair.split(",")] for pair in kinds.get("pair", ())],
            mutual_delays=kinds.get("mutual_delay", (0,)),
        )
    return {"memory": given.need("memory"), "slices": slices, **given.take("order")}


def _numbers(name: str, text: str, kind: type) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{_flag(name)} needs numbers parted by commas, not {text!r}.") from None


def _write(stimulus: "Stimulus", out: Path | None, overwrite: bool) -> None:
    from ...stimulus.logs import write_stimulus_log

    if out is None:
        typer.echo("No log written. To write one, add --out FILE.csv.")
        return
    with staged_file(out, overwrite) as scratch:
        write_stimulus_log(stimulus, scratch)
    typer.echo(f"Wrote {out}")
