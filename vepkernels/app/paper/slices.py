"""Figures 1 to 3 and 6: what Volterra slices are, under fast stimulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import Kernels, LNSystem, VolterraSystem, fit_kernels
from ...core.gathering import expecting
from ...simulate.systems import ModelSystem
from ...viz.style import GUIDE, MEASURED, RECONSTRUCTED, new_figure
from .bench import SFREQ, decay, fit_order_2, graded, predicted, ringing, slice_of
from .exhibit import Exhibit, frame, panels, pulses, same_scale, trace


def exhibits() -> Iterator[Exhibit]:
    for make in (kernel_and_slices, linear_system, two_pulses, sigmoid):
        yield make()


def kernel_and_slices() -> Exhibit:
    memory, marked = 24, 3
    fading = np.cos(np.arange(memory) / 4) * decay(memory, 7)
    given = {(0, gap): fading[gap] * ringing(memory - gap, 9, 18) for gap in range(memory)}
    kernels = _fit_fast(VolterraSystem(given, sfreq=SFREQ), memory)
    slices = [slice_of(kernels, (0, gap)) for gap in range(memory)]
    surface = np.full((memory, memory), np.nan)
    with new_figure(9.0, 3.9, show=False, layout="constrained") as figure:
        axes: Any = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
        for gap, values in enumerate(slices):
            first = np.arange(len(values))
            surface[first, first + gap] = values
            colour, weight = (RECONSTRUCTED, 2.4) if gap == marked else ("black", 0.7)
            axes[1].plot(first, first + gap, values, color=colour, lw=weight)
        limit = np.nanmax(np.abs(surface))
        axes[0].plot_surface(
            *np.indices(surface.shape), surface, cmap="coolwarm", vmin=-limit, vmax=limit
        )
        for ax, title in zip(axes, ("The order-2 kernel", "Its slices"), strict=True):
            ax.set(title=title, xlabel="First delay", ylabel="Second delay")
            ax.view_init(30, -35)
            ax.locator_params(nbins=5)
            ax.set_box_aspect((1, 1, 0.6), zoom=0.95)
    return Exhibit(
        "Figure 1: a kernel and its slices",
        figure,
        "The order-2 kernel has a value for each pair of delays. Cut parallel to its diagonal, it "
        f"falls into slices, one for each separation of the two; (0,{marked}) is marked. Our "
        "system: in each slice (0,d) a damped sine (period 18 samples, time constant 9) times "
        "cos(d/4)·exp(−d/7). Figures 1 to 3 are fitted from random inputs of three levels.",
    )


def linear_system() -> Exhibit:
    system = VolterraSystem({(0,): ringing(30, 7, 12)}, sfreq=SFREQ)
    kernels, times = _fit_fast(system, 30), np.arange(70)
    shown = {
        "Response to one pulse": 1.0 * (times == 8),
        "Response to two pulses": 1.0 * (times == 8) + 0.5 * (times == 22),
        "Response to a sine wave": 0.5 * np.sin(2 * np.pi * (times - 8) / 20) * (times >= 8),
    }
    with panels(4, 1) as (figure, axes):
        trace(axes[0, 0], "Slice (0)", slice_of(kernels, (0,)))
        for ax, (title, levels) in zip(axes[1:, 0], shown.items(), strict=True):
            stimulus = graded(levels, 1)
            pulses(ax, levels)
            trace(ax, title, predicted(kernels, stimulus), system.respond(stimulus))
        same_scale(axes.flat)
    return Exhibit(
        "Figure 2: a linear system",
        figure,
        "A linear system has one slice, its impulse response. Each input sample (grey) starts a "
        "scaled copy of it, and the copies add up (black) to the system's response (blue). Our "
        "system: a damped sine of period 12 and time constant 7.",
    )


def two_pulses() -> Exhibit:
    slices = {
        (): np.array([0.2]),
        (0,): 0.6 * ringing(12, 8, 24) + 0.8 * ringing(12, 3, 9),
        (0, 0): 0.8 * ringing(12, 5, 9),
        (0, 2): -ringing(10, 3, 12),
    }
    system = VolterraSystem(slices, sfreq=SFREQ)
    kernels, times = _fit_fast(system, 12), np.arange(18)
    a, b = 3 / 4 * (times == 2), 4 / 3 * (times == 4)
    parts: dict[str, tuple[np.ndarray, list[Any]]] = {
        "From the bias": (a + b, [()]),
        "From a = 3/4, through (0) and (0,0)": (a, [(0,), (0, 0)]),
        "From b = 4/3, through (0) and (0,0)": (b, [(0,), (0, 0)]),
        "From the pair, ab = 1, through (0,2)": (a + b, [(0, 2)]),
    }
    with panels(5, 2) as (figure, axes):
        for ax, signature in zip(axes[:4, 0], slices, strict=True):
            title = f"Slice ({','.join(map(str, signature))})" if signature else "Bias slice"
            trace(ax, title, slice_of(kernels, signature))
        contributions = [predicted(kernels, graded(x, 1), *used) for x, used in parts.values()]
        for ax, title, values in zip(axes[:4, 1], parts, contributions, strict=True):
            trace(ax, title, values)
        pulses(axes[4, 0], a + b)
        frame(axes[4, 0], "Input", len(times))
        response = system.respond(graded(a + b, 1))
        trace(axes[4, 1], "Their sum", np.sum(contributions, axis=0), response)
        same_scale(axes.flat)
    return Exhibit(
        "Figure 3: the response to two pulses, part by part",
        figure,
        "Each part of the packet adds its own correction: nothing, pulse a, pulse b, and the pair. "
        "The parts from a and b differ in shape, since (0) scales with the amplitude and (0,0) "
        "with its square. Their sum (black) is the system's response (blue). The pulses are the "
        "paper's; the slices are damped sines of our choosing, with memory 12.",
    )


def sigmoid() -> Exhibit:
    system = LNSystem([1.0], k=50, exponent=15, sfreq=SFREQ)
    stimulus, levels = graded(np.arange(101), 1), np.linspace(-12, 112, 300)
    fitted = {
        order: fit_kernels(
            system.record(stimulus), stimulus, memory=1, order=order, coding="Volterra"
        )
        for order in (3, 9)
    }
    with panels(1, 1, "Input level", row_height=2.9) as (figure, ((ax,),)):
        ax.axvspan(0, 100, color=GUIDE, alpha=0.3, lw=0)
        ax.plot(levels, system.respond(graded(levels, 1)), MEASURED, lw=2.6, label="sigmoid")
        for (order, kernels), style in zip(fitted.items(), ("k--", "k"), strict=True):
            with expecting("This reconstruction extrapolates"):
                curve = predicted(kernels, graded(levels, 1))
            ax.plot(levels, curve, style, label=f"order {order}")
        ax.set(ylim=(-0.4, 1.4), ylabel="Response")
        ax.legend(loc="upper left", bbox_to_anchor=(0.14, 1))
    return Exhibit(
        "Figure 6: a sigmoid as a polynomial",
        figure,
        "The paper's sigmoid, x¹⁵ / (50¹⁵ + x¹⁵), fitted as a Volterra system of memory 1 at the "
        "levels 0, 1, ... 100 (our choice). Order 9 follows it more closely than order 3, and "
        "both are useless beyond the levels that were shown (grey).",
    )


def _fit_fast(system: ModelSystem, memory: int) -> Kernels:
    """One sample a step. At these memories no m-sequence of several levels is short enough."""
    levels = np.random.default_rng(0).choice([-2.0, 0.0, 2.0], 3000)
    return fit_order_2(system, graded(levels, 1), memory)
