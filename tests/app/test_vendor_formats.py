"""One simulated system, written in each vendor's format, goes through the command line."""

import re

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import KnownSystem, laid_out, make_raw
from tests.helpers.timing import make_run
from tests.helpers.vendors import WRITERS
from vepkernels.app.cli import main

RUN = make_run(n_trials=3)


def fit(path, *switches, **options):
    """Run the command on a recording and the run's log, and return the saved kernels."""
    log, out = path.with_name("log.csv"), path.with_name("out")
    table = np.column_stack([RUN.log().onsets, RUN.trials, RUN.states])
    np.savetxt(log, table, "%.11g", ",", header="onset,trial,a,b", comments="")
    flags = [f"--{key}={value}" for key, value in (options | {"memory": 2, "out": out}).items()]
    assert not main(["fit", str(path), str(log), "--order=2", *flags, *switches])
    assert (out / "report.html").is_file()
    (saved,) = out.rglob("*-kernels.h5")
    return vk.read_kernels(saved)


@pytest.mark.parametrize("vendor", WRITERS)
def test_the_known_system_comes_back(tmp_path, vendor):
    n_channels = 128 if vendor == "mff" else 3
    system = KnownSystem(memory=2, order=2, n_channels=n_channels, n_points=10)
    path, options = WRITERS[vendor](tmp_path, RUN.eeg(system), RUN.sfreq, RUN.samples(RUN.onsets))
    kernels = fit(path, "--no-statistics", **options)
    found = laid_out(kernels, system.signatures)[:n_channels]
    level = 100e-6 / 2 ** (16 if vendor == "edf" else 24)  # what the file rounds to, at most
    np.testing.assert_allclose(found, system.kernels.reshape(found.shape), rtol=0, atol=2 * level)
    assert kernels.info["ch_names"][n_channels:] == (["VREF"] if vendor == "mff" else [])


@pytest.mark.parametrize("options", [{}, {"montage": "GSN-HydroCel-128"}])
def test_a_flat_reference_and_a_net_without_positions(tmp_path, capsys, options):
    system = KnownSystem(memory=2, order=2, n_channels=128, n_points=10)
    data = RUN.eeg(system) + 1e-7 * np.random.default_rng(0).standard_normal((128, RUN.n_times))
    raw = make_raw(np.pad(data, [(0, 1), (0, 0)]), RUN.sfreq).rename_channels({"E129": "VREF"})
    raw.set_annotations(mne.Annotations(RUN.onsets, 0, "DIN4")).save(tmp_path / "net_raw.fif")
    kernels = fit(tmp_path / "net_raw.fif", trigger="DIN4", **options)
    found = laid_out(kernels, system.signatures)
    np.testing.assert_allclose(found[:128], system.kernels.reshape(128, -1), rtol=0, atol=2e-7)
    assert not found[128].any()
    placed = [np.isfinite(channel["loc"][:3]).all() for channel in kernels.info["chs"]]
    assert placed == [bool(options)] * 129
    assert not re.search("divide|invalid value", "".join(capsys.readouterr()))
