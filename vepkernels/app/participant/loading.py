"""From the files of a run to a cleaned recording and the stimulus on its clock."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from ...core.errors import InputError, check_choice, listing, warn
from ...core.gathering import gathering
from ...recording.alignment.align import align
from ...recording.alignment.events import stimulus_from_events
from ...recording.annotations import is_mark
from ...recording.cleaning import clean, cleaning_done
from ...recording.cleaning.channels import sensors
from ...recording.cleaning.filters import Band
from ...recording.formats import read_recording
from ...recording.inspection import THOROUGH, Inspection, inspect_steps, mark_inspected
from ...recording.mixing import stand_in
from ...recording.runs import Recording
from ...recording.sensors import pending_projectors, picked_info
from ...recording.so_far import align_so_far, steps_so_far
from ...recording.sources import locate_steps
from ...stimulus.logs import read_stimulus_log
from ...stimulus.stimulus import Stimulus, changed, renamed
from ..config.schema import AlignOptions, Config, LogOptions, Run, Section

_LOAD_BELOW = 5 * 10**8  # bytes for the runs of a fit together; the rest are read in pieces


@dataclass(frozen=True)
class RunSummary:
    """What was found in a run's files, for `check` and the report."""

    label: str
    stimulus: Stimulus
    facts: dict[str, str]
    inspection: Inspection
    sfreq: float
    cleaning: list[str] = field(default_factory=list)  # a sentence for each step that was done


@dataclass(frozen=True)
class LoadedRuns:
    recordings: list[Recording]
    stimuli: list[Stimulus]
    summaries: list[RunSummary]

    @property
    def are_averages(self) -> bool:
        """Whether each recording is already the average over a cycle."""
        return all(isinstance(one, mne.Evoked) for one in self.recordings)


def open_recording(run: Run) -> Recording:
    return read_recording(
        run.recording, **run.model_dump(include={"bids", "stream", "data_format"})
    )


class Loader:
    """Loads runs, reading and cleaning a recording only once while runs keep naming it."""

    def __init__(
        self,
        config: Config,
        cleaned: bool = True,
        opener: Callable[[Run], Recording] = open_recording,
        so_far: bool = False,
    ) -> None:
        """``so_far`` takes recordings that end before their logs."""
        self._so_far = so_far
        self.config, self.cleaned, self._opener = config, cleaned, opener
        self._open: dict[tuple[Path, str | None], Recording] = {}

    def load(self, runs: list[Run], inputs: tuple[str, ...] | None = None) -> LoadedRuns:
        """``inputs`` are the columns to read where the configuration names none."""
        wanted = {(run.recording, run.stream) for run in runs}
        self._open = {key: inst for key, inst in self._open.items() if key in wanted}
        loaded = LoadedRuns([], [], [])
        for run in runs:
            inst, stimulus, inspection = self._load(run, inputs)
            label = " + ".join(path.name for path in (run.recording, run.log) if path)
            loaded.recordings.append(inst)
            loaded.stimuli.append(stimulus)
            facts = _facts(inst, stimulus, inspection)
            done = cleaning_done(inst.info)
            summary = RunSummary(label, stimulus, facts, inspection, inst.info["sfreq"], done)
            loaded.summaries.append(summary)
        return loaded

    def _load(
        self, run: Run, inputs: tuple[str, ...] | None
    ) -> tuple[Recording, Stimulus, Inspection]:
        key, cleaning = (run.recording, run.stream), self.config.cleaning
        uncleaned = None  # in which to seek the faults that a filter or a reference would hide
        if key not in self._open:
            original = self._opener(run)
            mark_inspected(original.info)
            self._open[key] = self._prepare(original, run)
            if self.cleaned and cleaning.changes_samples:
                uncleaned = _chosen_epochs(original, run)
            del original
        inst = _chosen_epochs(self._open[key], run)
        rename = _merged(self.config.log, run, LogOptions)["rename"] or {}
        logged = {new: old for old, new in rename.items()}
        columns = inputs and tuple(logged.get(name, name) for name in inputs)
        stimulus = renamed(self._stimulus(run, inst, columns), rename)
        if self._so_far and not isinstance(inst, mne.Evoked):
            stimulus = steps_so_far(inst, stimulus)
        names = set(sensors(inst) if cleaning.reference else ())
        names |= set(picked_info(inst.info, self.config.model.picks).ch_names)
        names -= {*cleaning.bads, *inst.info["bads"]}
        found = _inspect(inst if uncleaned is None else uncleaned, stimulus, names)
        found.left_by_cleaning(cleaning.drop_held, cleaning.noisy, cleaning.reference).warn()
        return inst, stimulus, found.beside_reference() if cleaning.reference else found

    def _prepare(self, inst: Recording, run: Run) -> Recording:
        cleaner = clean if self.cleaned else _rehearse_cleaning
        inst = cleaner(inst, **cleaning_options(self.config, run))
        if self.cleaned and not isinstance(inst, mne.Evoked):
            held = sum(_size(one) for one in self._open.values() if one.preload)
            # Loaded once, it serves the fit and every statistic.
            if isinstance(inst, mne.BaseEpochs) or held + _size(inst) < _LOAD_BELOW:
                with mne.use_log_level("error"):
                    inst.load_data()
        return inst

    def _stimulus(self, run: Run, inst: Recording, inputs: tuple[str, ...] | None) -> Stimulus:
        reading = _merged(self.config.log, run, LogOptions)
        aligning = aligning_options(self.config, run)
        is_raw = isinstance(inst, mne.io.BaseRaw)
        if run.log is None:
            if not (is_raw and reading["states"]):
                raise InputError(
                    f"{run.recording} has no log. Name one; or, for a continuous recording, give "
                    "states= to take the stimulus from its own triggers."
                )
            options = {key: reading[key] for key in ("step", "history")}
            options |= {key: aligning[key] for key in ("mask", "latency", "channel", "edge")}
            names = reading["inputs"] or inputs
            return stimulus_from_events(inst, reading["states"], names=names, **options)
        stimulus = read_log(self.config, run, inputs)
        if isinstance(inst, mne.Evoked):
            return stimulus
        if is_raw and aligning["trigger"]:
            try:
                return (align_so_far if self._so_far else align)(inst, stimulus, **aligning)
            except InputError as error:
                raise InputError(f"{run.log.name} and {run.recording.name}: {error}") from None
        if not is_raw:
            if aligning["latency"] or aligning["trigger"]:
                raise InputError(
                    f"{run.recording} holds epochs, whose first step is at time 0. Remove "
                    "trigger= and latency=, and shift the epochs' times beforehand if need be."
                )
            return stimulus
        held = [] if shares_the_clock(run.log) else _triggers_held(inst)
        if held and run.log == run.recording:  # whose log then has a clock of its own
            raise InputError(
                f"{run.log.name} is its own log, so name the markers of its states with trigger=. "
                f"It has {listing(held)}."
            )
        if held:
            warn(
                f"No trigger was named, so the onsets in {run.log.name} are taken as seconds from "
                f"the first sample of {run.recording.name}. If the log has its own clock, name one "
                f"with trigger=. The recording has {listing(held)}."
            )
        if latency := aligning["latency"]:
            return changed(stimulus, onsets=stimulus.schedule.clock.onsets + latency)
        return stimulus


def read_log(config: Config, run: Run, inputs: tuple[str, ...] | None = None) -> Stimulus:
    assert run.log
    reading = _merged(config.log, run, LogOptions)
    reading["inputs"] = reading["inputs"] or inputs
    del reading["rename"]  # that comes last, as a trigger may mark an input by its logged name
    return read_stimulus_log(run.log, graded=config.model.coding == "Volterra", **reading)


def aligning_options(config: Config, run: Run) -> dict[str, Any]:
    return _merged(config.align, run, AlignOptions)


def cleaning_options(config: Config, run: Run) -> dict[str, Any]:
    aligning = aligning_options(config, run)
    triggers = [*(aligning["trigger"] or ()), *filter(None, [aligning["channel"]])]
    return {"triggers": triggers, "picks": config.model.picks, **config.cleaning.model_dump()}


def _chosen_epochs(inst: Recording, run: Run) -> Recording:
    if run.epochs is None:
        return inst
    if not isinstance(inst, mne.BaseEpochs):
        raise InputError(f"{run.recording} is continuous, so remove its key 'epochs'.")
    for name in run.epochs:
        check_choice(f"event in {run.recording.name}", name, inst.event_id)
    return inst[run.epochs]


def _inspect(inst: Recording, stimulus: Stimulus, names: set[str]) -> Inspection:
    if isinstance(inst, mne.Evoked):
        return Inspection()
    try:
        with gathering():
            source = locate_steps(inst, stimulus)
    except InputError:  # the fit will say so, in its own order, as it will give the warnings
        return Inspection()
    return inspect_steps(source, inst.info, stimulus.schedule.clock.step, names, THOROUGH)


def _rehearse_cleaning(inst: Recording, *, montage: Any, bads: Any, **others: Any) -> Recording:
    """Place and mark the sensors. The other steps are only tried, without reading any sample."""
    inst = clean(inst, montage=montage, bads=bads, triggers=others["triggers"])
    Band.checked(inst.info["sfreq"], *map(others.pop, ("l_freq", "h_freq", "notch")))
    if any(others[key] for key in ("ica", "interpolate", "reference")):
        clean(stand_in(inst.info), **others | {"noisy": None, "drop_held": False})
    return inst


def check_names(config: Config, condition: str, runs: LoadedRuns) -> None:
    """Refuse a slip in a name before the fit, rather than lose the fit to it."""
    if any(isinstance(one, mne.Evoked) for one in runs.recordings):
        raise InputError("An average cannot be fitted. Give it as a run of a periodic response.")
    config.check_groups(condition, runs.stimuli[0].names)
    if config.multifocal and config.multifocal.positions:
        from ...analysis.measures.positions import read_positions  # `check` seldom needs `analysis`

        read_positions(config.multifocal.positions, runs.stimuli[0].names)
    fitted = picked_info(runs.recordings[0].info, config.model.picks)
    if config.rois:
        from ...analysis.kernels.rois import beside_sensors

        _, fitted = beside_sensors(fitted, config.rois)
    for sensor in (config.report.sensor, *(contrast.sensor for contrast in config.contrasts)):
        if sensor is not None:
            check_choice("sensor", sensor, fitted.ch_names)
    if picks := config.report.table_picks:
        try:
            picked_info(fitted, picks)
        except InputError:
            raise InputError(
                f"table_picks={picks!r} is not among the fitted sensors. Choose from their "
                f"types, or from {listing(fitted.ch_names)}."
            ) from None


def _merged(general: Section, run: Run, kind: type[Section]) -> dict[str, Any]:
    return general.model_dump() | run.model_dump(include=set(kind.model_fields), exclude_unset=True)


def _size(inst: Recording) -> int:
    n_times = inst.n_times if isinstance(inst, mne.io.BaseRaw) else len(inst.times)
    return 8 * int(n_times) * inst.info["nchan"] * len(getattr(inst, "events", [0]))


def shares_the_clock(log: Path) -> bool:
    """Whether it is on the recording's clock, as BIDS events and PowerDiva's folders are."""
    return log.name.endswith("_events.tsv") or log.is_dir()


def _triggers_held(raw: mne.io.BaseRaw) -> list[str]:
    counts = Counter(name for name in raw.annotations.description.tolist() if not is_mark(name))
    lines = (raw.ch_names[at] for at in mne.pick_types(raw.info, stim=True, exclude=()))
    return [
        *(f"{name!r} {count:,} time(s)" for name, count in counts.most_common()),
        *(f"the trigger channel {name!r}" for name in lines),
    ]


def _facts(inst: Recording, stimulus: Stimulus, found: Inspection) -> dict[str, str]:
    info, kinds = inst.info, inst.get_channel_types()
    channels = listing(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
    if isinstance(inst, mne.BaseEpochs):
        length = f"{len(inst)} epochs of {len(inst.times) / info['sfreq']:.4g} s"
    elif isinstance(inst, mne.Evoked):
        length = f"an average of {len(inst.times) / info['sfreq']:.4g} s"
    else:
        length = f"{inst.n_times / info['sfreq']:.1f} s"
    step = stimulus.schedule.clock.step
    facts = {
        "Recording": f"{length} at {info['sfreq']:.6g} Hz; channels: {channels}",
        "Bad channels": listing(info["bads"]) or "none marked",
        "Faults found": found.describe() or "none",
        "Mains hum": listing(f"at {line:g} Hz" for line in found.hum) or "none stands out",
        "Inputs": listing(stimulus.names),
        "Steps": f"{len(stimulus):,} of {1e3 * step:.5g} ms ({step * info['sfreq']:.5g} samples) "
        f"in {stimulus.schedule.n_trials} trial(s); history {stimulus.history}",
    }
    if pending := pending_projectors(info):
        facts["Projectors applied"] = listing(pending)
    if stimulus.alignment is None:
        return facts | {"Irregular steps": str(stimulus.schedule.clock.irregular.sum())}
    return facts | stimulus.alignment.describe()
