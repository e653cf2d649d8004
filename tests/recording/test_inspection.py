"""Faulty sensors and stretches. The data are simulated, unless a test asks for `shared`."""

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw
from vepkernels.app.cli import main
from vepkernels.recording.inspection import THOROUGH, inspect_sensors

SFREQ, N_SAMPLES = 250.0, 15_000
STIMULUS = vk.Stimulus(np.random.default_rng(0).integers(0, 2, 580), step=0.1)
HUM = np.sin(2 * np.pi * 50.02 * np.arange(N_SAMPLES) / SFREQ)


def eeg():
    data = 1e-5 * np.random.default_rng(1).normal(size=(5, N_SAMPLES))
    data[:, : 580 * 25] += 2e-5 * np.outer(STIMULUS.states, np.hanning(25)).ravel()
    return data


def inspected(raw):
    rows, spans = np.arange(len(raw.ch_names)), np.array([[0, raw.n_times]])
    return inspect_sensors(raw.get_data, raw.info, rows, spans, THOROUGH)


FAULTS = {
    "flat": lambda row: 0 * row,
    "stuck at one value": lambda row: 0 * row + 0.1875,
    "clipped": lambda row: row.clip(max=2e-5),
    "swamped by 400 µV of hum at 50 Hz": lambda row: row + 400e-6 * HUM,
    "20 times as noisy": lambda row: 20 * row,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_by_a_fit_and_before_a_reference_hides_it(fault):
    data = eeg()
    data[2] = FAULTS[fault](data[2])
    data[3] *= fault != "flat"  # one sensor at zero would be the old reference
    raw = make_raw(data, SFREQ)
    with pytest.warns(vk.SensorWarning, match=f"E3 is {fault}"):
        vk.fit_kernels(raw, STIMULUS, memory=1)
    with pytest.warns(vk.SensorWarning, match=f"E3 is {fault}") as caught:
        vk.clean(raw, l_freq=1, reference="average")
    vk.fit_kernels(vk.clean(raw, bads=caught[0].message.sensors), STIMULUS, memory=1)


def test_coarse_steps_blinks_and_an_old_reference_are_no_faults():
    data = np.round(eeg() / 2e-6) * 2e-6
    data[0, np.arange(N_SAMPLES) % 1000 < 60] += 3e-4 + 1e-6 * HUM[:900]
    assert not inspected(make_raw(data, SFREQ)).describe()
    data[4] = 0.0
    vk.clean(make_raw(data, SFREQ), reference="average")


def test_a_held_stretch_is_left_out_at_its_sensor_alone():
    data = eeg()
    sound = vk.fit_kernels(make_raw(data.copy(), SFREQ), STIMULUS, memory=1)
    data[1, 5000:5500] = 0.1875
    raw = make_raw(data, SFREQ)
    assert inspected(raw).held == {"E2": pytest.approx(500 / N_SAMPLES)}
    kernels = vk.fit_kernels(vk.clean(raw, drop_held=True), STIMULUS, memory=1)
    assert kernels.n_kept.tolist() == [580, 560, 580, 580, 580]
    np.testing.assert_allclose(kernels["K1"].data, sound["K1"].data, atol=1e-6)


@pytest.mark.parametrize("flags", [[], ["--l-freq", "1", "--reference", "average"]])
def test_the_commands_find_a_short_stretch_behind_any_cleaning(tmp_path, capsys, flags):
    data = eeg()
    data[1, 5190:5290] = 0.1875
    make_raw(data, SFREQ).save(tmp_path / "a_raw.fif")
    log = pd.DataFrame({"onset": 0.1 * np.arange(580), "flash": STIMULUS.states[:, 0]})
    log.to_csv(tmp_path / "a.csv", index=False)
    given = [str(tmp_path / "a_raw.fif"), str(tmp_path / "a.csv"), "--memory", "100ms", *flags]
    assert main(["fit", *given, "--no-statistics", "--out", str(tmp_path / "out")]) == 0
    assert "E2 stands still for 0.7% of the time" in capsys.readouterr().err
    assert "E2 stands still" in (tmp_path / "out/report.html").read_text("utf-8")


def test_real_eeg_has_no_faults_and_its_own_mains(shared):
    for name, line in {
        "cvep-continuous/recording.vhdr": 50,
        "background-eeg/eeglab_data.set": 60,
    }.items():
        raw = mne.io.read_raw(shared / "data" / name, preload=True, verbose="error")
        found = inspected(raw)
        assert not found.describe() and set(found.hum) <= {line}
