import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw

MEMORY, POINTS = 8, 3


@pytest.fixture(scope="module")
def known():
    """241 inputs of a plain m-sequence, with first-order slices made by convolution."""
    stimulus = vk.design_stimulus(241, memory=MEMORY, order=1, step=0.01)
    slices = 1e-6 * np.random.default_rng(0).standard_normal((241, MEMORY, POINTS))
    slices[:, MEMORY // 2 :] *= 0.1
    data = np.zeros((len(stimulus), POINTS))
    for delay in range(MEMORY):
        data[delay:] += stimulus.states[: len(stimulus) - delay] @ slices[:, delay]
    raw = make_raw(data[None], POINTS / 0.01)
    return vk.fit_kernels(raw, stimulus, memory=MEMORY, order=1), slices.reshape(241, -1)


def test_peaks_are_those_of_the_true_slices(known):
    kernels, slices = known
    table = vk.peak_table(kernels)
    early, late = np.split(slices, 2, axis=1)
    at = np.abs(early).argmax(axis=1)
    assert table["input"].tolist() == list(kernels.names)
    np.testing.assert_allclose(table["peak"], early[np.arange(241), at])
    np.testing.assert_allclose(table["latency"], at / 300)
    np.testing.assert_allclose(table["snr"], np.sqrt((early**2).mean(1) / (late**2).mean()))


def test_a_window_holds_its_start_but_not_its_stop(known):
    kernels, slices = known
    table = vk.peak_table(kernels, signal_window=(0.01, 0.02), noise_window=(0.05, 0.08))
    np.testing.assert_allclose(table["peak_to_peak"], np.ptp(slices[:, 3:6], axis=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"signal_window": (45, 150)}, "in seconds"),
        ({"signal_window": (0, 0.07)}, "do not overlap"),
        ({"delays": (0, 1)}, "was not fitted"),
    ],
)
def test_bad_windows_and_slices_are_refused(known, options, words):
    with pytest.raises(vk.InputError, match=words):
        vk.peak_table(known[0], **options)


def test_each_trace_is_drawn_at_its_own_position(known):
    kernels, slices = known
    places = {name: (n % 16, n // 16) for n, name in reversed(list(enumerate(kernels.names)))}
    (ax,) = vk.plot_trace_array(kernels, places, show=False).axes
    line = ax.collections[-1].get_segments()[37]
    assert line[:, 0].mean() == pytest.approx(5)
    gain = (line[:, 1] - 2) / slices[37]
    assert gain[0] > 0 and gain == pytest.approx(gain[0])
    del places["input7"]
    with pytest.raises(vk.InputError, match="no position for input7"):
        vk.plot_trace_array(kernels, places)
