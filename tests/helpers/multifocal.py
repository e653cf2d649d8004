"""Simulated multifocal recordings, made by convolution, and the presenter's layouts."""

import runpy
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

import vepkernels as vk
from tests.helpers.systems import make_raw

SFREQ, POINTS, MEMORY = 300, 4, 12
STIMULI = Path(__file__).parents[2] / "stimuli"


@cache
def stimulus(n_inputs=19):
    size = {"memory": MEMORY, "order": 1, "sequence_order": 10}
    return vk.design_stimulus(n_inputs, step=POINTS / SFREQ, **size)


def wave(delay=0.0):
    """An ERG's response to one flash, with N1 at 16.7 ms, P1 at 30 ms and N2 at 46.7 ms."""
    times = np.arange(MEMORY * POINTS) / SFREQ - delay
    peaks = [(5 / SFREQ, -0.5), (9 / SFREQ, 1.0), (14 / SFREQ, -0.5)]
    return 1e-6 * sum(size * np.exp(-0.5 * ((times - at) / 0.004) ** 2) for at, size in peaks)


def noise(shape, seed):
    """Of about 1 µV, strongest at low frequencies, and partly shared by the sensors."""
    white = np.random.default_rng(seed).standard_normal((shape[0] + 1, shape[1]))
    return 0.5e-6 * lfilter([1], [1, -0.7], white[1:] + white[0])


def record(gains, seed, delays=0.0, loudness=1.0, names=None):
    """gains are (sensors, inputs)."""
    gains = np.atleast_2d(gains)
    states = stimulus(gains.shape[1]).states
    waves = [wave(delay) for delay in np.broadcast_to(delays, gains.shape[1])]
    pulses = np.kron(states.T, np.eye(POINTS)[0])
    data = gains @ fftconvolve(pulses, waves, axes=1)[:, : pulses.shape[1]]
    return make_raw(data + loudness * noise(data.shape, seed), SFREQ, names)


def fit(gains, seed, errors=False, **options):
    size = {"memory": MEMORY, "order": 1, "coding": "conventional", "errors": errors}
    return vk.fit_kernels(record(gains, seed, **options), stimulus(np.shape(gains)[-1]), **size)


def presented(layout, n_inputs):
    """The table of positions that the presenter writes."""
    with patch.object(sys, "path", [str(STIMULI), *sys.path]):
        make_layout = runpy.run_path(str(STIMULI / "layouts.py"))["make_layout"]
    usual = {"doubling": None, "rings": None, "mode": "flash", "contrast": 1, "gap": 0}
    options = SimpleNamespace(layout=layout, field=44, pixels_per_degree=6, **usual)
    shown = make_layout(n_inputs, options)
    table = pd.DataFrame(shown.positions(), columns=["x", "y", "area"])
    return table.assign(input=[f"input{n + 1}" for n in range(n_inputs)], ring=shown.rings)
