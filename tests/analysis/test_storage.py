"""Kernel files: the round trip, a file of each format version, and damaged ones."""

import json
import re
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vepkernels as vk
from tests.helpers.systems import make_raw

VERSION_1 = Path(__file__).parents[1] / "data" / "version-1-kernels.h5"
GAINS = np.arange(1, 9) / 4.5  # of the eight trials; their mean is 1


def example():
    """What the file of version 1 was fitted to. Its B01 kernels are 1, 3, 2 and -4 µV."""
    states = np.tile([[0, 0], [1, 0], [0, 1], [1, 1]], (8, 1))
    stimulus = vk.Stimulus(states, step=0.5, trials=np.arange(32) // 4, names=["figure", "fönd"])
    step = 1e-6 * np.outer(np.outer(GAINS, [1, 4, 3, 2]), [1, -1])
    raw = make_raw(np.array([step, step]), 4, ["Oz", "Cz"]).set_montage("colin27_1020")
    raw.info["bads"] = ["Cz"]
    return vk.fit_kernels(raw, stimulus, memory=1, errors=True)


@pytest.fixture
def copy(tmp_path):
    return shutil.copyfile(VERSION_1, tmp_path / "copy-kernels.h5")


def test_a_file_of_version_1_opens_whole():
    kernels = vk.read_kernels(VERSION_1)
    assert (kernels.coding, kernels.names, kernels.memory) == ("B01", ("figure", "fönd"), 1)
    assert (kernels.step, kernels.n_steps, kernels.n_kept.tolist()) == (0.5, 32, [32, 0])
    assert (kernels.info.ch_names, kernels.info["bads"]) == (["Oz", "Cz"], ["Cz"])
    assert kernels.info["sfreq"] == 4
    assert kernels.left_out == {}
    assert kernels.info["chs"][0]["loc"][1] < -0.05
    table = kernels.to_data_frame()
    values = 1e-6 * np.outer([1, 3, 2, -4], [1, -1]).ravel()
    np.testing.assert_allclose(table.value, values)
    np.testing.assert_allclose(table.standard_error, stats.sem(GAINS) * abs(values), rtol=1e-5)
    lower, _ = kernels.to_coding("B1m1").confidence_band(((), ()))
    assert lower.data[0, 0] == pytest.approx(
        2.5e-6 * stats.t.ppf(0.025, 7, 1, stats.sem(GAINS)), 0.01
    )


def test_a_file_of_version_2_opens_whole(tmp_path):
    """Simulated: input a evokes 1, 2, 3, 4 µV over two steps, and was fitted from -0.25 s."""
    kernels = vk.read_kernels(VERSION_1.with_name("version-2-kernels.h5"))
    assert (kernels.memory, kernels.tmin, kernels.has_errors) == (2, -0.25, True)
    np.testing.assert_allclose(kernels["a(0)"].times, np.arange(-1, 4) / 4)
    np.testing.assert_allclose(kernels["a(0)"].data, [1e-6 * np.arange(5)], atol=1e-8)
    for version, one in enumerate([example(), kernels], 1):
        one.save(tmp_path / "a-kernels.h5", overwrite=True)
        with h5py.File(tmp_path / "a-kernels.h5") as file:
            assert file.attrs["format_version"] == version
        again = vk.read_kernels(tmp_path / "a-kernels.h5")
        assert again.to_data_frame().equals(one.to_data_frame())


def test_saving_changes_nothing(tmp_path):
    kernels = example().to_coding("B1m1")
    kernels.save(tmp_path / "a-kernels.h5")
    read = vk.read_kernels(tmp_path / "a-kernels.h5")
    pd.testing.assert_frame_equal(read.to_data_frame(), kernels.to_data_frame(), check_exact=True)
    np.testing.assert_array_equal(
        *(k.confidence_band(((0,), (0,)))[0].data for k in (read, kernels))
    )
    assert read._repr_html_() == kernels._repr_html_()


def test_a_file_is_not_overwritten_unasked(copy):
    kernels = example().to_coding("B1m1")
    with pytest.raises(FileExistsError):
        kernels.save(copy)
    assert vk.read_kernels(copy).coding == "B01"
    kernels.save(copy, overwrite=True)
    assert vk.read_kernels(copy).coding == "B1m1"
    with pytest.raises(vk.InputError, match=r"End it in -kernels\.h5"):
        kernels.save(copy.with_suffix(".fif"))


def test_a_later_version_asks_for_an_upgrade(copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(vk.InputError, match=r"version 99.*Upgrade"):
        vk.read_kernels(copy)


@pytest.mark.parametrize("damage", ["cut short", "no probe", "other blocks", "a changed byte"])
def test_a_damaged_file_is_refused(copy, damage):
    content = bytearray(copy.read_bytes())
    with h5py.File(copy, "r+") as file:
        content[file["kernels"].id.get_chunk_info(0).byte_offset] ^= 1
        del file["errors/probe"]
        if damage == "other blocks":
            file["errors/probe"] = np.zeros((4, 7, 128))
    if damage in ("cut short", "a changed byte"):
        copy.write_bytes(content[: len(content) // 2] if damage == "cut short" else content)
    with pytest.raises(vk.InputError, match="not a whole kernel file"):
        vk.read_kernels(copy)


def test_files_hold_strict_json_and_any_name(tmp_path):
    names = ["фигура", '背景 "<b>" 😀']
    stimulus = vk.Stimulus(np.tile([[0, 0], [1, 0], [0, 1], [1, 1]], (2, 1)), step=1, names=names)
    raw = make_raw(np.tile([1.0, 4, 3, 2], (2, 2)), 1, ["Oz", "Réf\u2032"])
    raw.set_montage("colin27_1020", on_missing="ignore")
    kernels = replace(vk.fit_kernels(raw, stimulus, memory=1), nuisance={"mains": 50.0})
    kernels.save(path := tmp_path / "目-kernels.h5")
    with h5py.File(path) as file:
        for name in ("header", "fit", "info"):
            assert json.loads(file[name][()], parse_constant=pytest.fail)
    read = vk.read_kernels(path).to_coding("B1m1")
    assert (list(read.names), read.info.ch_names) == (names, raw.ch_names)
    assert read.nuisance == {"mains": 50.0}
    places = [[channel["loc"] for channel in one.info["chs"]] for one in (read, kernels)]
    assert np.isnan(places[1]).any()
    np.testing.assert_array_equal(*places)
    assert "<b>" not in read._repr_html_()


def test_files_hold_no_personal_data(tmp_path):
    stimulus = vk.Stimulus([0, 1, 1, 0], step=1)
    raw = make_raw(np.array([[1.0, 4, 4, 1]]), 1).set_meas_date(datetime(2019, 5, 6, tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Secret", "birthday": date(1987, 3, 14)}
    raw.info["device_info"] = {"type": "amplifier", "serial": "Secret", "site": "Secret"}
    raw.info["description"] = raw.info["experimenter"] = raw.info["proj_name"] = "Secret"
    raw.save(tmp_path / "Secret_raw.fif")
    kernels = vk.fit_kernels(mne.io.read_raw(tmp_path / "Secret_raw.fif"), stimulus, memory=1)
    kernels.save(path := tmp_path / "a-kernels.h5")
    with h5py.File(path) as file:
        assert not re.search("Secret|1987-|2019-|1557100800", file["info"][()].decode())


def test_personal_data_of_an_old_file_are_read_but_saved_only_when_asked(copy, tmp_path):
    with h5py.File(copy, "r+") as file:
        info = json.loads(file["info"][()]) | {"subject_info": {"last_name": "Secret"}}
        del file["info"]
        file["info"] = json.dumps(info)
    kernels, path = vk.read_kernels(copy).to_coding("B1m1"), tmp_path / "a-kernels.h5"
    kernels.save(path)
    assert b"Secret" not in path.read_bytes()
    kernels.save(path, overwrite=True, personal_data=True)
    assert b"Secret" in path.read_bytes()


def test_a_failed_write_is_an_os_error_and_keeps_the_old_file(copy):
    resource = pytest.importorskip("resource")
    kernels, limits = example().to_coding("B1m1"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(OSError):
            kernels.save(copy, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(copy.parent.iterdir()) == [copy]
    assert vk.read_kernels(copy).coding == "B01"
