"""Triggers from annotations, stim channels and photodiodes."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import mne
import numpy as np

from ...core.errors import InputError, listing, suggestion
from ..annotations import annotation_times
from ..channel_kinds import MOST_CODES
from .lines import Line, sensor_lines

Trigger = str | int

# "7", "7.0", BrainVision's "Stimulus/S  7" and EGI's "DIN7" all stand for code 7.
NUMBERED = re.compile(r"(?:stimulus/)?(?:s|din?|d)?(\d+)(?:\.0*)?")
EGI_INPUT = re.compile(r"DIN\d|DI\d\d|D\d\d\d")
MOST_TRIGGERS = 2**16  # names and codes that may be asked for
IDLE = 0.4  # a code that makes up this share of a line's runs is one to which it keeps returning
RESTING = 0.6  # and it rests there if that code also takes up this share of the time


class Triggers(NamedTuple):
    """Triggers in order of time."""

    times: np.ndarray  # seconds from the first sample of the data
    kinds: np.ndarray  # positions in names
    names: tuple[str, ...]
    edge: str = ""  # annotations have none
    line: Line | None = None  # the signal, if they are the edges of one
    burst_rate: float = 0.0  # Hz of the pulses within a burst, if each burst is one trigger
    asked: bool = False  # whether the user chose the edge


def find_triggers(
    raw: mne.io.BaseRaw,
    trigger: Trigger | Iterable[Trigger],
    *,
    mask: int | None = None,
    channel: str | None = None,
    edge: str = "auto",
) -> list[Triggers]:
    """Find annotation names, trigger codes or the pulses of named channels.

    Return each way to take them, the likeliest first. Of several triggers, some may be absent.
    """
    check_raw(raw)
    listed: Any = [trigger] if isinstance(trigger, str) or not np.iterable(trigger) else trigger
    given = list(islice(listed, MOST_TRIGGERS + 1))
    if not 0 < len(given) <= MOST_TRIGGERS:
        raise InputError(
            f"Give at least one trigger, and at most {MOST_TRIGGERS:,}: an annotation name, a code "
            "or a channel."
        )
    names = tuple(dict.fromkeys(map(str, given)))
    sources = _Sources(raw, mask, channel, edge)
    found = {kind: ways for kind, name in enumerate(names) if (ways := sources.ways(name))}
    if not found:
        raise InputError(sources.explain_absence(names))
    if len(found) == 1:
        return [_gathered(names, {kind: way}, edge) for kind in found for way in found[kind]]
    return [_gathered(names, {kind: ways[0] for kind, ways in found.items()}, edge)]


def check_raw(raw: Any) -> None:
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(
            f"Triggers are read from a continuous recording (Raw), not {type(raw).__name__}. "
            "Epochs need no alignment: give them to fit_kernels with the log."
        )


class _Way(NamedTuple):
    """One way to take one trigger."""

    times: np.ndarray
    edge: str = ""
    line: Line | None = None
    burst_rate: float = 0.0


def _gathered(names: tuple[str, ...], ways: dict[int, _Way], edge: str) -> Triggers:
    times, first = np.unique(np.concatenate([way.times for way in ways.values()]), True)
    kinds = np.repeat(list(ways), [len(way.times) for way in ways.values()])[first]
    way, *others = ways.values()
    edges = {way.edge for way in ways.values()} - {""}
    taken = "both" if len(edges) > 1 else "".join(edges)
    line = None if others else way.line
    return Triggers(times, kinds, names, taken, line, way.burst_rate, edge != "auto")


class _Sources:
    """The places in a recording that can hold triggers, each read at most once."""

    def __init__(
        self, raw: mne.io.BaseRaw, mask: int | None, channel: str | None, edge: str
    ) -> None:
        if mask is not None and not (isinstance(mask, int | np.integer) and 0 < mask < 2**63):
            raise InputError(f"mask must be a positive whole number such as 0xFF, not {mask!r}.")
        if channel is not None and not (isinstance(channel, str) and channel in raw.ch_names):
            raise InputError(
                f"There is no channel {channel!r}. {suggestion(str(channel), raw.ch_names)}"
            )
        self.raw, self.mask, self.edge, self.sfreq = raw, mask, edge, raw.info["sfreq"]
        descriptions = [] if channel else raw.annotations.description.tolist()
        self.labels = {label: index for index, label in enumerate(dict.fromkeys(descriptions))}
        self.label_index = np.array([self.labels[label] for label in descriptions], int)
        self.stim = [raw.ch_names[at] for at in mne.pick_types(raw.info, stim=True, exclude=())]
        self.coded = [channel] if channel else _code_lines(self.stim, self.labels)
        self._runs: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def ways(self, name: str) -> list[_Way]:
        """Return the ways to take a trigger that find any."""
        ways = self._ways(name)
        return [way for way in ways if way.times.size and self.edge in ("auto", way.edge)]

    def _ways(self, name: str) -> list[_Way]:
        if name in self.labels:
            return self._annotated([name])
        code = _code(name)
        if name in self.raw.ch_names and code is None:
            return self._pulses(name)
        for line in self.coded if code is not None else ():
            starts, codes = self.runs(line)
            if code and (codes == code).any():
                return self._digital(starts, codes == code, np.mean(codes == code) >= IDLE)
        labels = [label for label in self.labels if _means(label, name)]
        inputs = [line for line in self.stim if EGI_INPUT.fullmatch(line) and _means(line, name)]
        return self._ways(inputs[0]) if inputs and not labels else self._annotated(labels)

    def _annotated(self, labels: list[str]) -> list[_Way]:
        if not labels:
            return []
        if self.edge != "auto":
            raise InputError(
                f"{labels[0]!r} is an annotation, which has no edges. Leave out edge=, or name "
                "the channel that holds the pulses with channel=."
            )
        chosen = np.isin(self.label_index, [self.labels[label] for label in labels])
        return [_Way(annotation_times(self.raw)[chosen])]

    def _read(self, channel: str) -> np.ndarray:
        return self.raw.get_data([self.raw.ch_names.index(channel)], verbose="error")[0]

    def runs(self, line: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the seconds at which a line takes each code, and the codes."""
        if line not in self._runs:
            samples, codes = _code_runs(self._read(line), self.mask)
            self._runs[line] = samples / self.sfreq, codes
        return self._runs[line]

    def _pulses(self, channel: str) -> list[_Way]:
        values = self._read(channel)
        if channel in self.stim and np.array_equal(values, np.rint(values)):
            starts, codes = self.runs(channel)
            # A line with few values carries codes; any other is a sensor in counts.
            if self.mask is not None or len(np.unique(codes[codes != 0])) <= MOST_CODES:
                return self._any_code(starts, codes)
        return _analogue(*sensor_lines(values, self.sfreq, channel))

    def _any_code(self, starts: np.ndarray, codes: np.ndarray) -> list[_Way]:
        seen, counts = np.unique(codes, return_counts=True)
        idle = seen[counts >= IDLE * len(codes)]
        if not idle.size or len(seen) == 1:
            return [_Way(starts[codes != 0], "rising")]
        if 0 in idle:
            rising, *others = self._digital(starts, codes != 0, True, toggles=len(seen) == 2)
            return [rising._replace(times=starts[codes != 0]), *others]
        high = codes > idle[0] if np.mean(codes > idle[0]) >= IDLE else codes == idle[0]
        ways = self._digital(starts, high, True)
        return [_Way(starts[codes != 0], "both"), *ways[:2]]

    def _digital(
        self, starts: np.ndarray, high: np.ndarray, may_idle: bool, toggles: bool = False
    ) -> list[_Way]:
        line = Line(starts[1:][np.diff(high)], bool(high[0]), self.raw.n_times / self.sfreq)
        # A code on the first sample is a trigger too.
        rising = _Way(
            starts[high & ~np.append(False, high[:-1])], "rising", line if may_idle else None
        )
        asked = self.edge != "auto"
        others = ["falling"] if asked or (may_idle and line.signs_of_resting_high()) else []
        others += ["both"] * (asked or toggles)
        return [rising, *(_Way(line.edges(edge), edge, line) for edge in others)]

    def explain_absence(self, names: tuple[str, ...]) -> str:
        text = f"The recording has no trigger {listing(map(repr, names))}."
        text += "" if self.edge == "auto" else f" Only {self.edge} edges were looked for."
        codes = {line: np.setdiff1d(self.runs(line)[1], 0) for line in self.coded}
        codes = {line: found for line, found in codes.items() if found.size}
        wanted = [code for code in map(_code, names) if code is not None]
        for line, found in codes.items():
            text += f" Channel {line!r} holds the codes {listing(found, most=12)}."
            masks = [mask for mask in (0xFF, 0xFFFF) if np.isin(found & mask, wanted).any()]
            if masks:
                return f"{text} Their high bits are set: give mask=0x{masks[0]:X}."
        if self.labels:
            return f"{text} Among its annotations: {suggestion(names[0], self.labels)}"
        if self.stim and not self.coded:
            return f"{text} Among its trigger channels: {suggestion(names[0], self.stim)}"
        if not codes:
            text += " It has no annotations and no trigger codes."
        return f"{text} Give a code, or the name of a photodiode channel."


def _analogue(main: Line, top: Line, bottom: Line) -> list[_Way]:
    edges = ("rising", "falling")[:: -1 if main.signs_of_resting_high() > 1 else 1]
    outer = [each for each in ((top, "rising"), (bottom, "falling")) if each[0] is not main]
    ways = []
    for line, edge in [*((main, edge) for edge in edges), *outer]:
        ways.append(_Way(line.edges(edge), edge, line))
        if refresh := line.refresh():
            bursts = line.bridged(edge, 1.25 * refresh).edges(edge)
            ways.append(_Way(bursts, edge, line, 1 / refresh))
    if outer:
        ways.append(_Way(np.union1d(top.edges("rising"), bottom.edges("falling")), "both", main))
    return [*ways, _Way(main.switches, "both", main)]


def _code_lines(stim: list[str], labels: Iterable[str]) -> list[str]:
    """Return the stim channels whose values are trigger codes."""
    # MNE numbers EGI's events in order of first appearance, so only their names mean anything.
    if any(map(EGI_INPUT.fullmatch, stim)):
        return []
    summing = [name for name in stim if name.casefold() in ("sti101", "sti 014", "status")]
    return summing or [name for name in stim if name not in labels]


def _folded(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _code(name: str) -> int | None:
    match = re.fullmatch(r"(\d{1,18})(?:\.0*)?", name.strip())
    return int(match[1]) if match else None


def _means(label: str, name: str) -> bool:
    """Tell whether an annotation is the one named, apart from spaces, case and marker type."""
    label, number = _folded(label), NUMBERED.fullmatch(_folded(label))
    if number and int(number[1]) == _code(name):
        return True
    return _folded(name) in (label, label.partition("/")[2] or label)


def _resting_code(codes: np.ndarray, lengths: np.ndarray) -> int:
    """Return the code at which a line waits between triggers: 0, unless it shows another."""
    seen, run_of = np.unique(codes, return_inverse=True)
    shares = np.bincount(run_of, lengths) / lengths.sum()
    is_returned_to = np.bincount(run_of) >= IDLE * len(codes)
    resting = seen[is_returned_to & (shares > RESTING)]
    return int(resting[0]) if resting.size and 0 not in seen[is_returned_to] else 0


def _code_runs(values: np.ndarray, mask: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which a trigger line takes a new code, and the codes."""
    words = np.rint(np.nan_to_num(values, posinf=0, neginf=0)).astype(np.int64)
    if mask is not None:
        words &= mask
    starts = np.append(0, np.flatnonzero(np.diff(words)) + 1)
    codes, lengths = words[starts], np.diff(starts, append=len(words))
    # A port's bits do not switch together, so an edge can show a false code for one sample.
    is_code = codes != _resting_code(codes, lengths)
    held = lengths[is_code]
    if held.size and np.mean(held > 2) > 0.3:
        is_beside_code = np.append(False, is_code[:-1]) | np.append(is_code[1:], False)
        glitch = (lengths == 1) & is_code & (codes != 0) & is_beside_code
        glitch[[0, -1]] = False
        # The edge began with the glitch.
        starts = np.where(np.append(False, glitch[:-1]), starts - 1, starts)[~glitch]
        codes = codes[~glitch]
    new = np.append(True, np.diff(codes) != 0)
    return starts[new], codes[new]
