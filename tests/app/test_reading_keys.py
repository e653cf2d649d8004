"""The keys that say how files are read reach their readers, and decide the kernels."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.exports import write_xdf
from tests.helpers.vendors import write_neuroscan

CODES = np.array([np.roll(vk.m_sequence(4), 4 * row) for row in range(3)])
STATES = np.concatenate([np.tile(CODES[row], 2) for row in (2, 0)])
WAVE = np.array([0, 10, 30, 20, 5, 0, 0, 0, 0, 0])  # µV, in a step of 0.1 s at 100 Hz
COUNTS = np.outer(np.outer(STATES, WAVE), [1, 2])


@pytest.fixture(autouse=True)
def _log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("log.csv", STATES, "%d", header="flash", comments="")


def wave(run, **keys):
    """The first sensor's response to a flash, in µV."""
    statistics = dict.fromkeys(("errors", "interaction_test", "cross_validation"), False)
    conditions = [{"name": "x", "runs": {"log": "log.csv", "step": 0.1} | run}]
    given = {"model": {"memory": 1}, "conditions": conditions, "statistics": statistics}
    return 1e6 * vk.run_participant(given | keys).kernels["x"].get_slice("K1").data[0]


def save(data, kinds):
    info = mne.create_info(["O1", "O2", "diode"][: len(kinds)], 100, kinds)
    mne.io.RawArray(data, info).save("a_raw.fif")
    return {"recording": "a_raw.fif"}


def test_edge():
    light = np.repeat(np.ones(len(STATES)), 10) * (np.arange(len(COUNTS)) % 10 < 2)
    data = np.pad(np.vstack([1e-6 * COUNTS.T, light]), [(0, 0), (200, 200)])
    run = save(data, ["eeg", "eeg", "misc"])
    for edge, late in (("rising", 0), ("falling", 2)):
        found = wave(run, align={"trigger": "diode", "edge": edge})
        np.testing.assert_allclose(found[:8], WAVE[late:][:8], atol=1e-4)


def test_stream(tmp_path):
    pytest.importorskip("pyxdf")
    channels = [{"label": name, "unit": "microvolts"} for name in ("O1", "O2")]
    eeg = {"type": "EEG", "rate": 100, "times": np.arange(len(COUNTS)) / 100, "channels": channels}
    streams = (
        eeg | {"name": name, "values": gain * COUNTS} for name, gain in (("a", 1.0), ("b", 3.0))
    )
    write_xdf(tmp_path / "two.xdf", *streams)
    np.testing.assert_allclose(wave({"recording": "two.xdf", "stream": "b"}), 3 * WAVE, atol=1e-4)
    with pytest.raises(vk.InputError, match=r'runs\.stream = "a"'):
        wave({"recording": "two.xdf"})


def test_data_format(tmp_path):
    write_neuroscan(tmp_path / "a.cnt", COUNTS.astype("<i4"), [(4, 0, 1)])
    found = wave({"recording": "a.cnt", "data_format": "int32"})
    np.testing.assert_allclose(found, WAVE, atol=1e-4)
    assert np.abs(wave({"recording": "a.cnt", "data_format": "int16"}) - WAVE).max() > 10


def test_shown_and_n_cycles():
    np.save("codes.npy", CODES)
    run = save(1e-6 * COUNTS.T, ["eeg", "eeg"]) | {"log": "codes.npy"}
    found = wave(run | {"shown": [2, 0]}, log={"n_cycles": 2})
    np.testing.assert_allclose(found, WAVE, atol=1e-4)
    assert np.abs(wave(run | {"shown": [1, 1]}, log={"n_cycles": 2}) - WAVE).max() > 10
