"""``vepkernels design``: write a log ready to present, or judge your own."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...atomic import check_free, staged_file
from ...core.errors import InputError, listing, warn
from .options import Inputs, Order, Overwrite, Slices, parse_slices

if TYPE_CHECKING:
    from ...stimulus.stimulus import Stimulus

_KINDS, _TIMING, _SEQUENCE = "Slices by kind", "Timing", "Sequence"
_PERIODIC, _OWN = "A periodic stimulus", "Your own log"


def _option(panel: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel)


def design(
    inputs: Inputs = None,
    n_inputs: Annotated[int | None, _option(None, "How many inputs, instead of names.")] = None,
    memory: Annotated[
        int | None, _option(None, "Steps that the response depends on, this one included.")
    ] = None,
    order: Order = None,
    slices: Slices = None,
    noise: Annotated[
        float | None, _option(None, "The recording's noise (SD), say in µV. Default: 1.")
    ] = None,
    table: Annotated[Path | None, _option(None, "Write each slice's noise, .csv or .tsv.")] = None,
    out: Annotated[Path | None, _option(None, "The log to write: .csv, .tsv or .mat.")] = None,
    overwrite: Overwrite = False,
    own_delay: Annotated[
        list[int] | None, _option(_KINDS, "Each input's slice (0,d) for this d. Repeat for more.")
    ] = None,
    pair: Annotated[
        list[str] | None, _option(_KINDS, "The mutual slices of two inputs: 'a,b'. Repeatable.")
    ] = None,
    mutual_delay: Annotated[
        list[int] | None, _option(_KINDS, "Steps between a pair's inputs. Default: 0. Repeatable.")
    ] = None,
    step: Annotated[float | None, _option(_TIMING, "Seconds per step.")] = None,
    display_rate: Annotated[float | None, _option(_TIMING, "Frames per second.")] = None,
    longest_trial: Annotated[
        float | None, _option(_TIMING, "Seconds, run-up included. Default: one trial.")
    ] = None,
    repeats: Annotated[
        int | None, _option(_TIMING, "Passes through the sequence. Default: 1.")
    ] = None,
    pause: Annotated[float | None, _option(_TIMING, "Seconds between trials. Default: 2.")] = None,
    sequence_order: Annotated[
        int | None, _option(_SEQUENCE, "2 to 24. Default: a short sequence that works.")
    ] = None,
    polynomial: Annotated[str | None, _option(_SEQUENCE, "Exponents, as in '8,4,3,2,0'.")] = None,
    levels: Annotated[
        str | None, _option(_SEQUENCE, "Each input's values, for Volterra kernels: '0,1,2,3'.")
    ] = None,
    packets: Annotated[
        bool, _option(_SEQUENCE, "Impulse packets instead of an m-sequence.", "--packets")
    ] = False,
    independent: Annotated[
        bool,
        _option(_SEQUENCE, "Pair the inputs anew in each pass. Recommended.", "--independent"),
    ] = False,
    rng: Annotated[
        int | None, _option(_SEQUENCE, "The seed of the independent passes. Default: 0.")
    ] = None,
    period: Annotated[
        list[int] | None, _option(_PERIODIC, "Steps in an input's period. Repeat for each input.")
    ] = None,
    cycle: Annotated[
        str | None, _option(_PERIODIC, "A cycle's states: '0,0 1,1' switches two inputs together.")
    ] = None,
    n_cycles: Annotated[int | None, _option(_PERIODIC, "Cycles per trial.")] = None,
    n_trials: Annotated[int | None, _option(_PERIODIC, "Trials. Default: 1.")] = None,
    log: Annotated[Path | None, _option(_OWN, "Judge this log instead of making one.")] = None,
    history: Annotated[
        str | None, _option(_OWN, "Before each trial: unknown (default), rest or cyclic.")
    ] = None,
    rest: Annotated[str | None, _option(_OWN, "The value in the log that is state 0.")] = None,
    onset: Annotated[str | None, _option(_OWN, "The log's column of times.")] = None,
    trial: Annotated[str | None, _option(_OWN, "The log's column of trials.")] = None,
    time_unit: Annotated[str | None, _option(_OWN, "The unit of its times: s, ms...")] = None,
    graded: Annotated[bool, _option(_OWN, "The inputs have real levels.", "--graded")] = False,
) -> None:
    """Write a stimulus log ready to present, or judge your own: length, collisions, noise."""
    given = _Given({k: v for k, v in locals().items() if v is not None and v is not False})
    given.take("overwrite")
    for name, path in given.take("table", *([] if log else ["out"])).items():
        _check_target(name, path, overwrite, log)
    if table and out and table.resolve() == out.resolve():
        raise InputError("--table and --out name the same file. Give each its own.")
    if cycle is not None or period:
        if table:
            raise InputError("--table does not go with a periodic stimulus. Leave it out.")
        _write(_periodic(given), out, overwrite)
        return

    import mne

    from ...stimulus.design.assess import assess_design
    from ...stimulus.design.reach import TooSlow
    from ..participant.result_tables import as_text

    judging = given.take("noise")
    with mne.use_log_level("info"):  # shows the sequence and taps, or the columns that were read
        stimulus, model = _read(given) if log else _designed(given)
    try:
        assessment = assess_design(stimulus, **model, **judging)
    except TooSlow as error:
        if log or table:
            raise
        warn(f"The design determines the model, but its noise is not judged. {error}")
        _write(stimulus, out, overwrite)
        return
    typer.echo(f"\n{assessment}\n")
    if not assessment.determined:
        raise typer.Exit(1)
    if table:
        with staged_file(table, overwrite) as scratch:
            separator = "," if table.suffix.lower() == ".csv" else "\t"
            as_text(assessment.to_data_frame()).to_csv(scratch, sep=separator, index=False)
        typer.echo(f"Wrote {table}")
    if not log:
        _write(stimulus, out, overwrite)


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


def _designed(given: _Given) -> tuple["Stimulus", dict[str, Any]]:
    from ...stimulus.design.stimuli import design_stimulus

    inputs = given.need("inputs" if "inputs" in given or "n_inputs" not in given else "n_inputs")
    model, step = _model(given, inputs), given.need("step")
    options = given.take("display_rate", "longest_trial", "repeats", "pause")
    options |= given.take("sequence_order", "packets", "independent", "rng")
    for name, kind in (("polynomial", int), ("levels", float)):
        if name in given:
            options[name] = _numbers(name, given.pop(name), kind)
    given.finish("in this design")
    return design_stimulus(inputs, step=step, **model, **options), model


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
    given.finish("with --cycle" if "cycle" in options else "with --period")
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
