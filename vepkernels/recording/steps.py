"""The responses to each step, read from recordings piece by piece."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.errors import InputError, listing, warn
from ..core.noise.nuisance import Nuisance, check_nuisance
from ..core.threads import Result, in_threads, n_threads
from ..core.timeline import Timeline, stretches
from ..stimulus.stimulus import Stimulus
from . import grid
from .artifacts import LEAST_WINDOW, AmplitudeRules, annotated
from .cleaning.on_disk import OnDisk
from .inspection import GLANCE, inspect_steps, is_inspected
from .runs import Recording, as_runs
from .sensors import pick_sensors
from .sources import locate_steps

SAME_STEP = 5e-3  # steps that differ by less than this share are the same: 59.94 and 60 Hz
_PIECE_VALUES = 2**19  # read at once from memory: a piece stays in cache
_STREAMED_VALUES = 2**22  # read at once from disk
_BATCH_VALUES = 2**20  # held at once, where all steps of some sensors are needed
_STREAMED_BATCH = 2**24  # more, since each batch reads the file anew
_MOST_READINGS = 32  # of a file, beyond which a copy by sensor is quicker
_IN_MEMORY = 7 * 10**8  # bytes; a larger copy goes to a temporary file
_MOST_THREADS = 4  # each holds a batch
_FEW_POINTS = 24


class Piece(NamedTuple):
    steps: slice  # among the usable steps of all runs
    values: np.ndarray  # (steps, channels, points), zero where not kept
    keep: np.ndarray  # (steps, channels)
    power: np.ndarray  # (channels,) sum of squares of the values


class StepData:
    """The usable steps of one or more runs: those in the data, with a sound memory.

    Attributes
    ----------
    info : the picked sensors, at the rate of the step-locked grid
    step, n_points : seconds and grid points per step
    timeline : the input states, with one place per usable step
    trial, step_in_trial : (usable steps,) trials are numbered through all runs
    onsets : (usable steps,) seconds, on each run's own clock
    left_out : how many steps were unusable at every sensor, by cause

    With ``lead``, the timeline looks so many steps ahead: a step's own state has that delay.
    """

    def __init__(
        self,
        inst: Recording | Sequence[Recording],
        stimulus: Stimulus | Sequence[Stimulus],
        *,
        memory: int,
        lead: int = 0,
        picks: Any = None,
        reject: Mapping[str, float] | None = None,
        reject_share: tuple[float, float] | None = None,
    ) -> None:
        insts, stimuli = as_runs(inst, stimulus)
        self.stimuli = stimuli
        self.runs = [_Run(*pair) for pair in zip(insts, stimuli, strict=True)]
        steps = [run.step for run in self.runs]
        if np.ptp(steps) > SAME_STEP * min(steps):
            raise InputError(
                f"The runs have steps of {listing(f'{1e3 * s:.5g}' for s in steps)} ms. Kernels "
                "belong to one step duration, so analyse such runs apart."
            )
        self.step = steps[0] + float(np.mean(np.subtract(steps, steps[0])))
        self.n_points = max(grid.points_per_step(run.samples_per_step) for run in self.runs)
        self.info = pick_sensors([one.info for one in insts], picks, self.n_points / self.step)
        self.rules = AmplitudeRules.build(self.info, reject, reject_share)
        self.left_out: Counter[str] = Counter()
        for run in self.runs:
            self.left_out.update(run.select(memory, lead, self.info.ch_names, self.n_points))
        self.timeline = Timeline.join([run.timeline for run in self.runs])
        offsets = np.cumsum([0, *(one.schedule.n_trials for one in stimuli)])
        firsts = np.repeat(offsets[:-1], [len(run.trial) for run in self.runs])
        self.trial = firsts + np.concatenate([run.trial for run in self.runs])
        self.step_in_trial = np.concatenate([run.step_in_trial for run in self.runs])
        self.onsets = np.concatenate([run.onsets for run in self.runs])
        # Rises by one from a step to the step directly after it, and by more at any break.
        follows = (np.diff(self.timeline.places, prepend=0) == 1) & (self.step_in_trial > 0)
        self.places = np.cumsum(2 - follows)
        self.in_memory = all(run.source.in_memory for run in self.runs)
        self.on_samples = all(run.on_samples for run in self.runs)
        self._copy: tuple[Any, np.ndarray] | None = None
        self._uninspected = iter([run for run in self.runs if not is_inspected(run.info)])

    def __len__(self) -> int:
        return len(self.timeline)

    def nuisance(self, drift: int | None = None, mains: float | None = None) -> Nuisance | None:
        """The terms for drift and mains at these steps, if any are asked for."""
        if not (check_nuisance(drift, mains) and len(self)):
            return None
        return Nuisance.of(self.trial, self.onsets, self.step, drift, mains)

    def pieces(self, channels: slice = slice(None)) -> Iterator[Piece]:
        """The responses at some sensors, one stretch of recording after another."""
        # Only once samples are read, so that the refusals of a model come first.
        for run in self._uninspected:
            inspect_steps(run.source, run.info, run.step, self.info.ch_names, GLANCE).warn()
        width = len(self.info.ch_names[channels])
        n_values = _PIECE_VALUES if self.in_memory and self.on_samples else _STREAMED_VALUES
        n_samples = n_values // (width if self.on_samples else max(width, 2 * grid.HALF_WIDTH))
        offset = 0
        for run in self.runs:
            for _, steps in stretches(run.positions // n_samples):
                values, keep = run.read(steps, channels, self.n_points, self.rules)
                power = _zero_lost_steps(values, keep)
                among_all = slice(offset + steps.start, offset + steps.stop)
                yield Piece(among_all, values, keep, power)
            offset += len(run.positions)

    def whole(self, channels: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Values (steps, channels, points), zero where not kept; and what was kept."""
        if self._copy is not None:
            responses, keep = self._copy
            return responses[channels].transpose(1, 0, 2).copy(), keep[:, channels].copy()
        shape = len(self), len(self.info.ch_names[channels])
        values, keep = np.empty((*shape, self.n_points)), np.empty(shape, bool)
        for piece in self.pieces(channels):
            values[piece.steps], keep[piece.steps] = piece.values, piece.keep
        return values, keep

    def by_sensor(self) -> tuple[Any, np.ndarray]:
        """A copy (channels, steps, points) of `whole`, on disk if large; and what was kept."""
        shape = self.info["nchan"], len(self), self.n_points
        fits = 8 * math.prod(shape) <= _IN_MEMORY
        responses = np.empty(shape) if fits else OnDisk(shape, "Working through this recording")
        keep = np.empty((len(self), self.info["nchan"]), bool)
        for piece in self.pieces():
            responses[:, piece.steps] = piece.values.transpose(1, 0, 2)
            keep[piece.steps] = piece.keep
        return responses, keep

    def centred(
        self, nuisance: Nuisance | None, channels: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """`whole`, less each sensor's mean and any nuisance terms. The mean step stays."""
        values, keep = self.whole(channels)
        centre(values, keep)
        if nuisance:
            mean_step = values.sum(axis=0) / keep.sum(axis=0).clip(1)[:, None]
            nuisance.clear(values, keep)
            values += keep[..., None] * mean_step
        return values, keep

    def for_batches(
        self, work: Callable[[slice], Result], rows_per_sensor: int = 0
    ) -> list[Result]:
        """Work on a few sensors at a time: their `whole`, or so many rows each, must be small."""
        is_cheap = self.in_memory and self.on_samples
        n_values = _BATCH_VALUES if is_cheap else _STREAMED_BATCH
        width = max(1, n_values // (max(len(self), rows_per_sensor) * self.n_points))
        batches = [slice(start, start + width) for start in range(0, self.info["nchan"], width)]
        # Few batches are large ones, on which BLAS uses the cores well by itself.
        count = min(n_threads(), _MOST_THREADS) if is_cheap and len(batches) > 4 else 1
        # Reading the file for each batch would take a time that grows as the square of its length.
        if not self.in_memory and len(batches) > _MOST_READINGS:
            with suppress(InputError):  # without room on the disk it is only slower
                self._copy = self.by_sensor()
        try:
            return in_threads(work, batches, count)
        finally:
            self._copy = None


@np.errstate(invalid="ignore", over="ignore")
def _zero_lost_steps(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Drop steps that are not finite, zero all that are not kept, and give each sensor's power."""
    if values.shape[2] < _FEW_POINTS and keep.all():  # short steps are slow to sum one by one
        power = np.einsum("scp,scp->cp", values, values).sum(axis=1)
        if np.isfinite(power).all():
            return power
    power = np.vecdot(values, values)
    keep &= np.isfinite(power)
    if not keep.all():
        values[~keep] = power[~keep] = 0.0
    return power.sum(axis=0)


def _cut(data: np.ndarray, onsets: np.ndarray, n_points: int) -> np.ndarray:
    """(steps, channels, points) from data (channels, samples)."""
    windows = sliding_window_view(np.ascontiguousarray(data), n_points, axis=1, writeable=True)
    # A step is copied as one item, which is twice as fast as its samples one by one.
    items = windows.view(f"V{n_points * data.itemsize}").transpose(1, 0, 2)
    is_unbroken = (np.diff(onsets) == n_points).all()  # then one sensor needs no copy
    starts = slice(int(onsets[0]), None, n_points) if is_unbroken else onsets.astype(int)
    return np.ascontiguousarray(items[starts][: len(onsets)]).view(data.dtype)


def centre(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Take each sensor's mean from the kept values, in place, and return them."""
    # The first value goes first, so that a constant sensor ends as exact zeros.
    first = values[keep.argmax(axis=0), np.arange(keep.shape[1]), :1]
    values -= first
    values[~keep] = 0.0
    rest = values.sum(axis=0).mean(axis=1, keepdims=True) / keep.sum(axis=0).clip(1)[:, None]
    values -= rest
    values[~keep] = 0.0
    return values


def sum_pieces(
    pieces: Iterable[Piece], n_sums: int, add: Callable[[np.ndarray, slice, np.ndarray], None]
) -> Piece:
    """All pieces as one, whose values (n_sums, channels, points) are what ``add`` makes of them."""
    first = next(pieces := iter(pieces))
    sums, keeps, power = np.zeros((n_sums, first.values[0].size)), [], 0 * first.power
    for piece in chain([first], pieces):
        add(sums, piece.steps, piece.values.reshape(len(piece.values), -1))
        keeps.append(piece.keep)
        power += piece.power
    return Piece(slice(None), sums.reshape(n_sums, len(power), -1), np.concatenate(keeps), power)


class _Run:
    """One recording with its stimulus. After `select`, arrays cover the usable steps only."""

    def __init__(self, inst: Recording, stimulus: Stimulus) -> None:
        self.stimulus, self.info = stimulus, inst.info
        self.source = locate_steps(inst, stimulus)
        nearest = np.rint(self.source.positions)
        off_sample = np.abs(self.source.positions - nearest) > grid.ON_SAMPLE
        self.samples_per_step = stimulus.schedule.clock.step * inst.info["sfreq"]
        whole = max(round(self.samples_per_step), 1)
        self.on_samples = not off_sample.any() and abs(self.samples_per_step / whole - 1) < 1e-4
        self.positions = nearest if self.on_samples else self.source.positions
        if self.on_samples:
            self.samples_per_step = whole
        self.step = self.samples_per_step / inst.info["sfreq"]

    def select(self, memory: int, lead: int, ch_names: list[str], n_points: int) -> dict[str, int]:
        """Keep the usable steps, and count the others by cause."""
        stimulus, bounds = self.stimulus, self.source.bounds
        self.on_samples &= n_points == self.samples_per_step
        timeline = stimulus.schedule.timeline(memory)
        step_in_trial = stimulus.schedule.step_in_trial
        last_point = self.positions + self.samples_per_step * (1 - 1 / n_points)
        inside = (self.positions > bounds[0] - 0.5) & (last_point < bounds[1])
        dropped = np.isnan(self.positions)
        self._check_inside(~inside & ~dropped & ~self.source.join_follows)

        # The samples that each step draws on, and those by which its amplitude is judged.
        margin = 0 if self.on_samples else grid.HALF_WIDTH
        self.reach = self._around(last_point, margin)
        widening = (LEAST_WINDOW * self.info["sfreq"] - self.samples_per_step) / 2
        self.windows = self._around(last_point, max(margin, round(widening)))
        spoilt = np.zeros((len(stimulus), len(ch_names)), bool)
        if len(self.source.bad_spans.starts):
            spoilt[inside] = annotated(self.source.bad_spans, self.reach[:, inside], ch_names)

        irregular = stimulus.schedule.clock.irregular
        n_in_trial = stimulus.schedule.trial_lengths[stimulus.schedule.trial_index]
        causes = {
            "run-up": timeline.is_run_up(memory),
            "run-out": step_in_trial + lead >= n_in_trial,
            "in dropped epochs": dropped,
            "at a join": _after(self.source.join_follows, step_in_trial, memory)
            | (self.source.join_follows & ~inside),
            "outside the recording": ~inside,
            "irregular timing": irregular | _after(irregular, step_in_trial, memory),
            "annotated bad": spoilt.all(axis=1),
        }
        usable, counts = np.ones(len(stimulus), bool), {}
        for cause, steps in causes.items():
            if count := int((steps & usable).sum()):
                counts[cause] = count
            usable &= ~steps
        if counts.get("irregular timing", 0) > usable.sum():
            raise InputError(
                f"The steps are not evenly spaced: {irregular.sum()} of {len(stimulus)} do not "
                f"last {1e3 * self.step:.5g} ms. Kernels need a steady step. Check that the log "
                "has one row per step, and the onset column and trials."
            )
        self.timeline = replace(timeline, places=timeline.places[usable] + lead)
        self.trial = stimulus.schedule.trial_index[usable]
        self.step_in_trial = step_in_trial[usable]
        self.onsets = stimulus.schedule.clock.onsets[usable]
        self.positions, self.bounds = self.positions[usable], bounds[:, usable]
        self.reach, self.windows = self.reach[:, usable], self.windows[:, usable]
        self.sound = ~spoilt[usable] & ~np.isin(ch_names, self.info["bads"])
        row_of = {name: row for row, name in enumerate(self.info.ch_names)}
        self.rows = np.array([row_of[name] for name in ch_names])
        return counts

    def read(
        self, steps: slice, channels: slice, n_points: int, rules: AmplitudeRules | None
    ) -> tuple[np.ndarray, np.ndarray]:
        needed = (self.windows if rules else self.reach)[:, steps]
        start, stop = int(needed[0].min()), int(needed[1].max())
        data = self.source.read(self.rows[channels], start, stop)
        keep = self.sound[steps, channels].copy()
        if rules:
            keep &= rules.passed(data, needed - start, channels)
        onsets = self.positions[steps] - start
        if self.on_samples:
            return _cut(data, onsets, n_points), keep
        points = onsets[:, None] + np.arange(n_points) * self.samples_per_step / n_points
        with np.errstate(invalid="ignore"):
            return grid.interpolate(data, points, self.bounds[:, steps] - start), keep

    def _around(self, last_point: np.ndarray, margin: int) -> np.ndarray:
        samples = np.floor(self.positions) - margin, np.ceil(last_point - 1e-6) + 1 + margin
        return np.clip(np.nan_to_num(samples), *self.source.bounds).astype(int)

    def _check_inside(self, outside: np.ndarray) -> None:
        if not outside.any():
            return
        onsets = self.stimulus.schedule.clock.onsets
        problem = (
            f"{outside.sum()} of {len(outside)} steps (onsets {onsets.min():.6g} to "
            f"{onsets.max():.6g} s) lie outside the data"
        )
        remedy = (
            "In a Raw, onsets count from its first sample: align the log, with trigger=, if it "
            "has its own clock. An epoch must last from time 0 to the end of its last step."
        )
        if outside.sum() >= np.isfinite(self.positions).sum():
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem} and are left out. {remedy}")


def _after(marks: np.ndarray, step_in_trial: np.ndarray, memory: int) -> np.ndarray:
    """Which steps remember a marked step of their own trial."""
    before = np.append(0, np.cumsum(marks))
    steps = np.arange(len(marks))
    return before[steps] > before[steps - np.minimum(step_in_trial, memory - 1)]
