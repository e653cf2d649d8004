"""Figures 7 to 11: the fast system VF(0,4) under slow stimulation."""

from collections.abc import Iterator
from functools import cache

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import Kernels, Stimulus, VolterraSystem, design_stimulus, fit_kernels
from ...core.gathering import expecting
from ...viz.style import RECONSTRUCTED
from .bench import (
    SFREQ,
    binary,
    decay,
    first_non_zero,
    fit_b1m1,
    fit_order_2,
    graded,
    non_zero_names,
    predicted,
    slice_of,
)
from .exhibit import Exhibit, Number, inputs, panels, same_scale, trace

WIDTH, MEMORY = 10, 4
FAST_SLICE = decay(27, 5)
SYSTEM = VolterraSystem({(0, 4): FAST_SLICE}, sfreq=SFREQ)


def exhibits() -> Iterator[Exhibit]:
    for make in (interleaving, slow_slices, two_step_pulse, b1m1_slices, b1m1_reconstructions):
        yield make()


def interleaving() -> Exhibit:
    pulled, stimulus = 3, _four_levels()
    raw = SYSTEM.record(stimulus)
    info = mne.create_info(1, SFREQ / WIDTH, "eeg")
    alone = mne.io.RawArray(raw.get_data()[:, pulled::WIDTH], info)
    sample_kernels = fit_kernels(alone, stimulus, memory=MEMORY, order=2, coding="Volterra")
    response = raw.get_data()[0, 60 * WIDTH : 66 * WIDTH]
    with panels(2, 1, row_height=1.7) as (figure, axes):
        _stems(axes[0, 0], "Six steps of the response", response, response[pulled::WIDTH], pulled)
        whole, part = slice_of(_slow_kernels(), (0, 0)), slice_of(sample_kernels, (0, 0))
        _stems(axes[1, 0], "Slice (0,0)", whole, part, pulled)
        axes[1, 0].set_xlim(axes[0, 0].get_xlim())
    return Exhibit(
        "Figure 7: slow slices are interleaved",
        figure,
        "Squares mark the first sample of each step. The fourth samples alone (orange rings, top) "
        "were fitted as a recording of their own; their kernels (orange rings, bottom) are the "
        "fourth samples of the slow slice. The system in Figures 7 to 11 is the paper's single "
        "slice VF(0,4) at 10 samples a step. We chose a decay with a time constant of 5 samples, "
        "cut off after 27, and an m-sequence of four levels.",
    )


def slow_slices() -> Exhibit:
    kernels = _slow_kernels()
    diagonal = slice_of(kernels, (0, 0))
    figure = _below_fast_slice(
        kernels, {"Slow slice VS(0,0)": (0, 0), "Slow slice VS(0,1)": (0, 1)}
    )
    return Exhibit(
        "Figure 8: boundary crossing",
        figure,
        "One fast slice becomes two slow ones. For the last six samples of a step, both delays "
        "of VF(0,4) lie in that step, which gives VS(0,0). For the first four they straddle the "
        "boundary, which gives VS(0,1). The cusps come from the step, not from the system. "
        "Flashes, which last one sample, cross no boundary: VF(0,4) then gives no slice at all, "
        "as no two flashes are four samples apart, and VF(0,10) gives (0,1) alone.",
        [
            Number("Fig. 8", "Slow slices of VF(0,4)", "(0,0) and (0,1)", non_zero_names(kernels)),
            Number("Fig. 8", "First sample of VS(0,0)", "4", str(first_non_zero(diagonal))),
            Number("§5.2", "Slow slices of VF(0,4) under flashes", "no crossing", _flashed(4)),
            Number("§5.2", "Slow slices of VF(0,10) under flashes", "no crossing", _flashed(10)),
        ],
    )


def two_step_pulse() -> Exhibit:
    both, first, second = (
        SYSTEM.respond(graded([*levels, 0, 0, 0], WIDTH)) for levels in ([1, 1], [1, 0], [0, 1])
    )
    cross = predicted(_slow_kernels(), graded([1, 1, 0, 0, 0], WIDTH), (0, 1))
    with panels(3, 1) as (figure, axes):
        trace(axes[0, 0], "Response to a pulse of two steps", both, step=WIDTH)
        trace(axes[1, 0], "Responses to each step alone", first, both, WIDTH)
        axes[1, 0].plot(second, "k--")
        trace(axes[2, 0], "The remainder, and VS(0,1)", cross, both - first - second, WIDTH)
        same_scale(axes.flat)
    return Exhibit(
        "Figure 9: a slice as a correction",
        figure,
        "The responses to two steps taken one at a time (middle, black) leave a gap in the "
        "response to both (blue). That remainder (bottom, blue) is the fitted slice VS(0,1) "
        "(black), placed at the second step.",
    )


def b1m1_slices() -> Exhibit:
    kernels = fit_b1m1(SYSTEM, 1, MEMORY, WIDTH)
    figure = _below_fast_slice(kernels, {"B1m1 bias slice": (), "B1m1 slice (0,1)": (0, 1)})
    return Exhibit(
        "Figure 10: the same system in B1m1",
        figure,
        "At the levels +1 and −1 a square is always 1, so VS(0,0) is wrapped into one step and "
        "becomes the bias. The bias then has a waveform, although the system has no bias at all. "
        "Slice (0,1) is unchanged.",
        [Number("Fig. 10", "B1m1 slices of VF(0,4)", "(∅) and (0,1)", non_zero_names(kernels))],
    )


def b1m1_reconstructions() -> Exhibit:
    kernels = fit_b1m1(SYSTEM, 1, MEMORY, WIDTH)
    shown = {"Constant input": np.zeros(7), "One step at −1": np.eye(7)[2]}
    parts: dict[str, list[tuple[int, ...]]] = {
        "From the bias": [()],
        "From (0,1)": [(0, 1)],
        "From both": [(), (0, 1)],
    }
    with panels(5, 2) as (figure, axes):
        for column, (title, states) in zip(axes.T, shown.items(), strict=True):
            stimulus, levels = binary(states, WIDTH), graded(1 - 2 * states, WIDTH, "cyclic")
            response = SYSTEM.respond(levels)
            inputs(column[0], title, levels.states, WIDTH)
            trace(column[1], "Response", response, step=WIDTH)
            for ax, (label, used) in zip(column[2:], parts.items(), strict=True):
                trace(ax, label, predicted(kernels, stimulus, *used), response, WIDTH)
        same_scale(axes[0])
        same_scale(axes[1:].flat)
    return Exhibit(
        "Figure 11: all the kernels, all the time",
        figure,
        "Both B1m1 slices contribute (black) at every step, even to the flat response to a "
        "constant input. Their ripples cancel, and only their sum resembles the response (blue).",
    )


def _four_levels() -> Stimulus:
    levels = [-1.5, -0.5, 0.5, 1.5]
    return design_stimulus(1, memory=MEMORY, order=2, step=WIDTH / SFREQ, levels=levels)


@cache
def _slow_kernels() -> Kernels:
    return fit_order_2(SYSTEM, _four_levels(), MEMORY)


def _below_fast_slice(kernels: Kernels, shown: dict[str, tuple[int, ...]]) -> Figure:
    with panels(1 + len(shown), 1) as (figure, axes):
        trace(axes[0, 0], "Fast slice VF(0,4)", FAST_SLICE)
        for ax, (title, signature) in zip(axes[1:, 0], shown.items(), strict=True):
            trace(ax, title, slice_of(kernels, signature), step=WIDTH)
        same_scale(axes.flat)
    return figure


def _flashed(gap: int) -> str:
    system = VolterraSystem({(0, gap): FAST_SLICE}, sfreq=SFREQ)
    with expecting("The recording is flat"):
        return non_zero_names(fit_order_2(system, _four_levels(), MEMORY, flash=True))


def _stems(ax: Axes, title: str, values: np.ndarray, pulled: np.ndarray, offset: int) -> None:
    times = np.arange(len(values))
    ax.vlines(times, 0, values, "0.6", lw=0.7)
    ax.plot(times, values, "k.", ms=4)
    ax.plot(times[::WIDTH], values[::WIDTH], "ks", ms=5)
    ax.plot(times[offset::WIDTH], pulled, "o", color=RECONSTRUCTED, mfc="none", ms=8, mew=1.4)
    ax.set_title(title, loc="left")
