"""Figures 20 to 23: how noise in the response reaches slices and reconstructions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import Kernels, ParallelLNLSystem, VolterraSystem, fit_kernels, m_sequence
from ...core.errors import NoResponseWarning
from ...core.gathering import gathering
from ...viz.style import RECONSTRUCTED, SERIES
from .bench import (
    SFREQ,
    binary,
    decay,
    fit_b01,
    kernel_table,
    name,
    non_zero,
    predicted,
    ringing,
    slice_of,
)
from .exhibit import Exhibit, Number, frame, inputs, panels, same_scale, trace

_WIDTH, _MEMORY, _NOISE = 15, 4, 0.1
_N_SENSORS = 1000  # each is a repetition of the experiment with fresh noise
_SYSTEM = ParallelLNLSystem(
    [(0.45 * ringing(40, 12, 30), 1, [1.0]), (0.05 * decay(32, 16), 2, -ringing(15, 6, 22))],
    sfreq=SFREQ,
)
_SYSTEM_TEXT = (
    "Our parallel LNL system adds a linear branch (a damped sine of period 30 and time constant "
    "12 samples) to one that smooths (time constant 16), squares, and filters again (period 22, "
    "time constant 6). As in the paper: 15 samples a step, one pass of an order-4 sequence, and "
    "noise of 0.1."
)


def exhibits() -> Iterator[Exhibit]:
    yield kernel_noise()
    clean, noisy = fit_b01(_SYSTEM, 1, _MEMORY, _WIDTH), _fit_noisy(4)
    yield _slices(
        21,
        clean.to_coding("B1m1"),
        noisy.to_coding("B1m1"),
        f"Every slice is about as noisy as any other. {_SYSTEM_TEXT}",
    )
    yield _slices(22, clean, noisy, "The same data as in Figure 21. Noise grows with the order.")
    yield _reconstruction(clean, noisy)


def kernel_noise() -> Exhibit:
    stimulus = binary(m_sequence(_MEMORY, extended=True), 1, "cyclic")
    raw = VolterraSystem({(): 0}, sfreq=SFREQ).record(
        stimulus, gain=np.zeros(4 * _N_SENSORS), noise=1, rng=20
    )
    full = fit_kernels(raw, stimulus, memory=_MEMORY)
    with gathering(NoResponseWarning):  # true: it is noise
        restricted = fit_kernels(raw, stimulus, memory=_MEMORY, slices=[(0,), (0, 1)])
    terms = _terms(full)
    orders = np.array([len(term) for term in terms])
    b01, few, b1m1 = (kernel_table(one) for one in (full, restricted, full.to_coding("B1m1")))
    with panels(3, 1, "Kernel, by its delays", row_height=1.9) as (figure, axes):
        top, middle, bottom = axes[:, 0]
        for ax, values, title in ((top, b01, "all slices"), (middle, few, "(0) and (0,1) only")):
            ax.plot(values[:100].T, "k_", alpha=0.3)
            ax.set_title(f"B01 kernels of 100 runs of pure noise: {title}", loc="left")
        same_scale([top, middle])
        bottom.plot(2 ** (orders / 2), color="0.6", drawstyle="steps-mid", label="2^(order/2)")
        bottom.plot(b01.std(axis=0), "ks", ms=4, label="B01, all slices")
        bottom.plot(few.std(axis=0), "o", color=RECONSTRUCTED, ms=4, label="B01, (0) and (0,1)")
        bottom.plot(b1m1.std(axis=0), "^", color=SERIES[0], ms=4, label="B1m1")
        bottom.set_title(f"Standard deviation over {len(b01):,} runs", loc="left")
        bottom.set(xlim=top.get_xlim(), ylim=(0, 4.4))
        bottom.legend(loc="upper left", ncols=2)
        for ax in axes.flat:
            ax.set_xticks(range(len(terms)), ["".join(map(str, t)) or "∅" for t in terms], size=8)
    even = b1m1.std(axis=0)
    by_order = (
        Number(
            "Fig. 20",
            f"B01 kernel noise at order {order}",
            f"{2 ** (order / 2):.2f}",
            f"{b01[:, orders == order].std():.2f}",
        )
        for order in range(_MEMORY + 1)
    )
    return Exhibit(
        "Figure 20: noise in the kernels",
        figure,
        "Kernels of memory 4 fitted to 16 responses that are noise of standard deviation 1. A B01 "
        "kernel is a signed sum of the responses to all its sub-packets, so its noise is "
        "2^(order/2). Fitting fewer slices lowers it. B1m1 kernels all have the noise of a mean "
        "of 16. The paper speaks of 15 responses, but the full model needs all 16 states.",
        [
            *by_order,
            Number("§11", "B1m1 kernel noise", "0.25", f"{even.min():.2f} to {even.max():.2f}"),
        ],
    )


def _slices(number: int, clean: Kernels, noisy: Kernels, text: str) -> Exhibit:
    with panels(3, 3, "Delay (samples)", row_height=1.45) as (figure, axes):
        for ax, signature in zip(axes.flat, clean.signatures, strict=True):
            ax.plot(slice_of(noisy, signature), color=RECONSTRUCTED, lw=0.9)
            trace(ax, f"{clean.coding} {name(signature)}", slice_of(clean, signature), step=_WIDTH)
        same_scale(axes.flat)
    highest = max(len(delays) for (delays,) in non_zero(clean))
    return Exhibit(
        f"Figure {number}: {clean.coding} slices in noise",
        figure,
        f"Slices from clean responses (black) and noisy ones (orange). {text}",
        [Number(f"Fig. {number}", f"Highest order of a {clean.coding} slice", "2", str(highest))],
    )


def _reconstruction(clean: Kernels, noisy: Kernels) -> Exhibit:
    probe = binary(m_sequence(_MEMORY, extended=True), _WIDTH, "cyclic")
    fits = {
        "Full model, order-4 sequence": (noisy, "0.1"),
        "Order 2, order-4 sequence": (_fit_noisy(4, order=2), "0.082"),
        "Four slices, order-8 sequence": (
            _fit_noisy(8, slices=[(0,), (0, 1), (0, 2), (0, 3)]),
            "0.032",
        ),
    }
    truth, numbers = predicted(clean, probe), []
    with panels(4, 2, row_height=1.3) as (figure, axes):
        inputs(axes[0, 0], "Input", probe.states, _WIDTH)
        axes[0, 1].remove()
        for (ax, beside), (title, (kernels, in_paper)) in zip(axes[1:], fits.items(), strict=True):
            reconstructed = kernels.reconstruct(probe)["all"].data
            ax.plot(reconstructed[0], color=RECONSTRUCTED, lw=2.0)
            trace(ax, title, truth, step=_WIDTH)
            beside.plot(reconstructed[0] - truth, color=RECONSTRUCTED, lw=0.8)
            frame(beside, "Noisy minus clean", len(truth), _WIDTH)
            left = f"{(reconstructed - truth).std():.4f}"
            numbers.append(Number("§11", f"Reconstruction noise: {title.lower()}", in_paper, left))
        for column in axes[1:].T:
            same_scale(column)
    return Exhibit(
        "Figure 23: noise in a reconstruction",
        figure,
        "Reconstructions from clean slices (black) and noisy ones (orange); both codings give the "
        "same. The full model returns all the noise it was given. The two lower rows draw what "
        "the paper reports in its text: a share √(kernels / steps) of the noise remains, with 11 "
        "kernels from 16 steps, or 27 from 256. We take the last to mean memory 8 with the slices "
        f"(0), (0,1), (0,2) and (0,3). The table averages {_N_SENSORS:,} runs.",
        numbers,
    )


def _fit_noisy(order_of_sequence: int, **model: Any) -> Kernels:
    """One pass of an extended sequence, fitted at the memory that it shows every state of."""
    stimulus = binary(m_sequence(order_of_sequence, extended=True), _WIDTH, "cyclic")
    raw = _SYSTEM.record(stimulus, gain=np.ones(_N_SENSORS), noise=_NOISE, rng=21)
    return fit_kernels(raw, stimulus, memory=order_of_sequence, **model)


def _terms(kernels: Kernels) -> list[tuple[int, ...]]:
    """The delays of each kernel, in the order of `kernel_table`."""
    return [
        tuple(delay + shift for delay in delays)
        for (delays,) in kernels.signatures
        for shift in range(kernels.memory - delays[-1] if delays else 1)
    ]
