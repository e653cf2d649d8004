"""Ordinary logs are read, and a sound file of another kind is not called damaged."""

import pickle

import numpy as np
import pandas as pd
import pytest

import vepkernels as vk

STATES = np.random.default_rng(0).integers(0, 2, (60, 2))
TABLE = pd.DataFrame({"onset": 5 + np.arange(60) / 10, "a": STATES[:, 0], "b": STATES[:, 1]})
TEXT = TABLE.to_csv(index=False)


def assert_read(path, text):
    path.write_bytes(text.encode())
    found = vk.read_stimulus_log(path)
    np.testing.assert_array_equal(found.states, STATES)
    np.testing.assert_allclose(found.onsets, TABLE.onset)


@pytest.mark.parametrize(
    "text",
    [
        TABLE[:30].to_csv(index=False) + TABLE[30:].to_csv(index=False),
        TABLE.to_csv(sep=" ", index_label=False),
        TABLE.assign(key=["\x08", *[""] * 59]).to_csv(index=False),
    ],
    ids=["header twice", "R's row numbers", "a backspace key"],
)
def test_ordinary_logs(tmp_path, text):
    assert_read(tmp_path / "log.txt", text)


def test_zero_bytes_after_the_last_row(tmp_path):
    with pytest.warns(RuntimeWarning, match="ends in zero bytes"):
        assert_read(tmp_path / "log.csv", TEXT + "\0" * 100)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", TABLE.to_json(orient="records").encode(), "is JSON"),
        ("a.txt", TABLE.to_json(orient="records", lines=True).encode(), "is JSON"),
        ("a.xls", TABLE.to_html().encode(), "is HTML"),
        ("a.psydat", pickle.dumps([1]), "pickle"),
        ("a.log", b"5.0012 \tEXP \tleft: opacity = 1\n", "list of messages"),
        ("a.csv", b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File\n", "part of a recording"),
        ("a.mat", bytes(4) + b"\x01" * 30, "version 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(vk.InputError, match=cause):
        vk.read_stimulus_log(tmp_path / name)
