"""Noise-free experiments on model systems, with time counted in samples."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import GradedStimulus, Kernels, Stimulus, design_stimulus, fit_kernels
from ...simulate.systems import ModelSystem

SFREQ = 1000.0
ROUNDING = 1e-9  # a value below this is zero; the systems' responses are of the order of 1


def decay(n_samples: int, time_constant: float) -> np.ndarray:
    return np.exp(-np.arange(n_samples) / time_constant)


def ringing(n_samples: int, time_constant: float, period: float) -> np.ndarray:
    return decay(n_samples, time_constant) * np.sin(2 * np.pi * np.arange(n_samples) / period)


def binary(states: ArrayLike, width: int, history: str = "rest") -> Stimulus:
    """A stimulus with ``width`` samples a step."""
    return Stimulus(states, step=width / SFREQ, history=history)


def graded(levels: ArrayLike, width: int, history: str = "rest") -> GradedStimulus:
    return GradedStimulus(levels, step=width / SFREQ, history=history)


def fit_b01(system: ModelSystem, n_inputs: int, memory: int, width: int) -> Kernels:
    """The full B01 model, from an m-sequence that shows every state."""
    stimulus = design_stimulus(n_inputs, memory=memory, step=width / SFREQ)
    return fit_kernels(system.record(stimulus), stimulus, memory=memory)


def fit_b1m1(system: ModelSystem, n_inputs: int, memory: int, width: int) -> Kernels:
    """The full B1m1 model of a system that is shown the levels +1 and -1."""
    stimulus = design_stimulus(n_inputs, memory=memory, step=width / SFREQ)
    raw = system.record(graded(1 - 2 * stimulus.states, width))
    return fit_kernels(raw, stimulus, memory=memory, coding="B1m1")


def fit_order_2(
    system: ModelSystem, stimulus: Stimulus, memory: int, flash: bool = False
) -> Kernels:
    raw = system.record(stimulus, flash=flash)
    return fit_kernels(raw, stimulus, memory=memory, order=2, coding="Volterra")


def slice_of(kernels: Kernels, signature: Any) -> np.ndarray:
    return kernels.get_slice(signature).data[0]


def predicted(kernels: Kernels, stimulus: Stimulus, *slices: Any) -> np.ndarray:
    """The reconstruction from the given slices, or from all."""
    return kernels.reconstruct(stimulus, slices=slices or None)["all"].data[0]


def kernel_table(kernels: Kernels) -> np.ndarray:
    """(sensors, kernels), at one sample a step."""
    return np.hstack([kernels.get_slice(signature).data for signature in kernels.signatures])


def non_zero(kernels: Kernels) -> list[Any]:
    return [s for s in kernels.signatures if np.abs(slice_of(kernels, s)).max() > ROUNDING]


def first_non_zero(values: np.ndarray) -> int:
    return int(np.flatnonzero(np.abs(values) > ROUNDING)[0])


def name(signature: Any) -> str:
    """A signature as the paper writes it: ``(0,1)``, or ``{(0),(∅)}`` for two inputs."""
    parts = [f"({','.join(map(str, delays)) or '∅'})" for delays in signature]
    return parts[0] if len(parts) == 1 else "{" + ",".join(parts) + "}"


def non_zero_names(kernels: Kernels) -> str:
    return " and ".join(map(name, non_zero(kernels))) or "none"
