"""Code matrices, logs for MATLAB, and inputs that must not be lost without a word."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import vepkernels as vk
from vepkernels.stimulus.logs import write_stimulus_log
from vepkernels.stimulus.logs.formats import read_table

CODES = np.random.default_rng(0).integers(0, 2, (4, 63), np.uint8)
TABLE = pd.DataFrame({"onset": 5 + np.arange(63) / 10, "figure": CODES[0]})


@pytest.mark.parametrize("matrix", [CODES, CODES.T, CODES > 0, CODES.astype(">f4")])
def test_a_numpy_matrix_holds_an_input_per_code(tmp_path, matrix):
    np.save(tmp_path / "a.npy", matrix)
    np.savez_compressed(tmp_path / "a.npz", codes=matrix, fs=60, X=np.zeros((3, 4, 63)))
    for name in "a.npy", "a.npz":
        found = vk.read_stimulus_log(tmp_path / name, inputs=list("abcd"), step=1 / 60)
        np.testing.assert_array_equal(found.states, CODES.T)


def test_codes_with_the_code_of_each_trial(tmp_path):
    shown = np.array([2, 0, 3, 3, 1])
    np.savez(tmp_path / "a.npz", V=CODES, y=shown, fs=60)
    savemat(tmp_path / "a.mat", {"codes": CODES.T, "order": shown + 1})
    np.save(tmp_path / "a.npy", CODES)
    np.savetxt(tmp_path / "a.txt", CODES)
    for name, given in ("a.npz", None), ("a.mat", "order"), ("a.npy", shown), ("a.txt", [*shown]):
        found = vk.read_stimulus_log(tmp_path / name, shown=given, n_cycles=2, step=1 / 60)
        assert found.states.ravel().tolist() == [x for k in shown for x in [*CODES[k]] * 2]
        assert found.trials.tolist() == np.repeat([1, 2, 3, 4, 5], 126).tolist()
    found = vk.read_stimulus_log(tmp_path / "a.npy", shown=[[0, 1], [3, 2]], inputs=["a", "b"])
    np.testing.assert_array_equal(found.states, np.vstack([CODES[[0, 1]].T, CODES[[3, 2]].T]))


def test_doubtful_codes(tmp_path):
    np.savez(path := tmp_path / "a.npz", V=CODES, y=[1, 2, 3])
    with pytest.warns(RuntimeWarning, match="from 0 or from 1, and 0 is assumed"):
        assert vk.read_stimulus_log(path).states[:63, 0].tolist() == CODES[1].tolist()
    for options, message in [
        ({"shown": [1, 4]}, "numbered from 0 to 3"),
        ({"shown": [0.5]}, "number of the code"),
        ({"shown": "z"}, "no variable 'z'"),
        ({"shown": [0], "n_cycles": 10**9}, "over the limit"),
        ({"shown": [0], "inputs": ["a", "b"]}, "1 input"),
    ]:
        with pytest.raises(vk.InputError, match=message):
            vk.read_stimulus_log(path, **options)


def test_pickles_are_never_opened_and_damage_is_named(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"codes": CODES}]))
    with pytest.raises(vk.InputError, match="pickled objects"):
        vk.read_stimulus_log(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", CODES)
    np.savez(tmp_path / "a.npz", codes=CODES)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-50])
        with pytest.raises(vk.InputError, match="cannot be read as a NumPy file"):
            vk.read_stimulus_log(path)


@pytest.mark.parametrize(
    ("names", "levels"),
    [
        (["right", "left"], None),
        (["one"], None),
        (["condition A", "左", "time"], None),
        (["b", "a"], [0, 1, 2, 4]),
    ],
)
def test_a_log_for_matlab_reads_back(tmp_path, names, levels):
    design = vk.design_stimulus(names, memory=2, order=2, step=0.1, longest_trial=1, levels=levels)
    write_stimulus_log(design, path := tmp_path / "log.mat")
    found = vk.read_stimulus_log(path, graded=bool(levels))
    assert found.names == design.names
    for name in "states", "onsets", "trials":
        np.testing.assert_array_equal(getattr(found, name), getattr(design, name))
    turned = vk.read_stimulus_log(path, inputs=names[::-1], graded=bool(levels))
    np.testing.assert_array_equal(turned.states, design.states[:, ::-1])
    assert loadmat(path)["states"].dtype == float


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"condition A": CODES[1]}, "'condition A' switches like an input, but its name"),
        ({"button": CODES[1]}, "'button' switches like an input, but its name"),
        ({"ground": np.nan}, "'ground' is empty"),
        (
            {"ground": CODES[1] + 2 * CODES[2]},
            "'ground' switches like an input, but has the values",
        ),
        ({"": CODES[1], "block": 1}, "column 3 has two values but no name"),
    ],
)
def test_a_column_that_may_be_an_input_is_named(tmp_path, column, message):
    TABLE.assign(**column).to_csv(path := tmp_path / "log.csv", index=False)
    with pytest.warns(RuntimeWarning, match=message):
        assert vk.read_stimulus_log(path).names == ("figure",)
    assert vk.read_stimulus_log(path, inputs=["figure"]).names == ("figure",)


def test_bookkeeping_is_passed_over_in_silence(tmp_path):
    others = {
        "correct": 1 * (TABLE.index != 20),
        "frame": TABLE.index % 2,
        "block A": TABLE.index // 32,
        "sent code": 3 + CODES[0],
        "note": "",
    }
    TABLE.assign(**others).to_csv(tmp_path / "log.csv", index=False)
    assert vk.read_stimulus_log(tmp_path / "log.csv").names == ("figure",)


@pytest.mark.parametrize("name", ["row", "frame", "left segment", "Block2"])
@pytest.mark.parametrize("file", ["log.csv", "events.tsv", "log.mat"])
def test_a_sequence_is_an_input_though_named_like_a_counter(tmp_path, name, file):
    table = TABLE.assign(**{name: CODES[1]}, duration=0.1)
    if file == "log.mat":
        savemat(tmp_path / file, {key: column.to_numpy() for key, column in table.items()})
    else:
        (tmp_path / file).write_text(table.to_csv(sep="\t", index=False) + "The end\n")
    found = vk.read_stimulus_log(tmp_path / file)
    assert sorted(found.names) == sorted(["figure", name])
    np.testing.assert_array_equal(found.states[:, found.names.index(name)], CODES[1])


def test_the_only_sequences_are_the_inputs_whatever_their_name(tmp_path):
    np.savez(tmp_path / "a.npz", codes=CODES, fs=60, channels=np.arange(8))
    np.testing.assert_array_equal(vk.read_stimulus_log(tmp_path / "a.npz").states, CODES.T)
    TABLE.rename(columns={"figure": "code"}).to_csv(tmp_path / "a.csv", index=False)
    assert vk.read_stimulus_log(tmp_path / "a.csv").names == ("code",)


def test_a_designed_input_that_is_named_like_bookkeeping(tmp_path):
    design = vk.design_stimulus(["button", "centre"], memory=3, step=0.1)
    with pytest.warns(RuntimeWarning, match="'button' may be taken for"):
        write_stimulus_log(design, tmp_path / "log.csv")
    with pytest.warns(RuntimeWarning, match="'button' switches like an input"):
        vk.read_stimulus_log(tmp_path / "log.csv")


def test_a_name_like_a_formula_is_written_as_text_and_read_back(tmp_path):
    design = vk.design_stimulus(["=1+1", "-x", "'@a"], memory=2, step=0.1)
    write_stimulus_log(design, path := tmp_path / "log.csv")
    assert path.read_text().startswith("onset,trial,'=1+1,'-x,''@a\n")
    assert vk.read_stimulus_log(path).names == design.names


@pytest.mark.parametrize(
    ("cells", "numbers", "doubtful"),
    [
        ("950 1,080 n/a 1,210", [950, 1080, np.nan, 1210], True),
        ("950 1.080 1.210", [950, 1080, 1210], True),
        ("0 500 1,000 600,000", [0, 500, 1000, 600_000], True),
        ("1,080 2,000,000", [1080, 2_000_000], False),
        ("950.5 1,080", [950.5, 1080], False),
        ("950,5 1.080", [950.5, 1080], False),
        ("950 1,080 0,5", [950, 1.08, 0.5], False),
        ("1 1,125 2,375", [1, 1.125, 2.375], False),
        ("100 1.125 2.375", [100, 1.125, 2.375], False),
        ("1,080 950,000", [1.08, 950], False),
    ],
)
@pytest.mark.parametrize("separator", ",\t;")
def test_a_column_decides_what_its_marks_mean(tmp_path, cells, numbers, doubtful, separator):
    table = pd.DataFrame({"trial": 1, "x": cells.split()})
    table.to_csv(tmp_path / "a.csv", sep=separator, index=False)
    with pytest.warns(RuntimeWarning, match="is read as") if doubtful else nullcontext():
        found = read_table(tmp_path / "a.csv", (), ()).values("x")
    np.testing.assert_array_equal(found, numbers)


def test_variables_are_not_swapped_or_dropped_in_silence(tmp_path):
    savemat(path := tmp_path / "a.mat", {"fixation": CODES[0], "time": TABLE.onset.to_numpy()})
    with pytest.warns(RuntimeWarning, match="taking flicker from the variable fixation"):
        vk.read_stimulus_log(path, inputs=["flicker"])
    savemat(path, {"a": CODES[0], "b": CODES[1, 1:], "time": TABLE.onset.to_numpy()})
    with pytest.warns(RuntimeWarning, match="b looks like an input.*62 values for 63"):
        vk.read_stimulus_log(path)


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize("closing", [11, 30])
def test_rows_between_stray_quotes(tmp_path, separator, closing):
    notes = pd.Series({10: "<blinked", closing: "moved<"})
    text = TABLE.assign(note=notes).to_csv(index=False, sep=separator)
    (path := tmp_path / "log.txt").write_text(text.replace("<", '"'))
    with pytest.raises(vk.InputError, match=f"row 12: A stray quote.*next {closing - 10} row"):
        vk.read_stimulus_log(path)
    prose = pd.Series({10: "Look left, then right;\nthen, if you can, blink; rest."})
    TABLE.assign(note=prose).to_csv(path, index=False, sep=separator)
    assert len(vk.read_stimulus_log(path)) == 63


def test_lists_as_numpy_2_prints_them(tmp_path):
    row = {
        "a": str(list(CODES[0])),
        "b": str(list(CODES[1] > 0)),
        "t": str(list(TABLE.onset.values)),
    }
    pd.DataFrame([row | {"psychopyVersion": "2025"}]).to_csv(tmp_path / "a.csv", index=False)
    found = vk.read_stimulus_log(tmp_path / "a.csv", inputs=["a", "b"], onset="t")
    np.testing.assert_array_equal(found.states, CODES[:2].T)


def test_a_wide_log_is_read_or_refused_for_its_width(tmp_path):
    names = [f"{'region' * 200}{number}" for number in range(100)]
    pd.DataFrame(np.tile(CODES.T, 25), columns=names).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    assert vk.read_stimulus_log(path).names == tuple(names)
    path.write_text("onset" + ",x" * 20_000 + "\n" + ("0" + ",1" * 20_000 + "\n") * 2)
    with pytest.raises(vk.InputError, match="limit of 20,000 columns"):
        vk.read_stimulus_log(path)


@pytest.mark.parametrize(
    "call",
    [
        lambda: vk.Stimulus([0, 1], step="0.1"),
        lambda: vk.Stimulus([0, 1], names=2),
        lambda: vk.Stimulus([0, 1], onsets=["a", "b"]),
        lambda: vk.Stimulus([0, 1], trials=[[1], [1, 2]]),
        lambda: vk.read_stimulus_log(CODES),
        lambda: vk.read_stimulus_log(["log.csv"]),
        lambda: vk.select_slices(2, own_delays=1),
        lambda: vk.select_slices(2, pairs=[1]),
        lambda: vk.select_slices(2000, own_delays=range(1, 10**9)),
        lambda: vk.design_stimulus(1, memory=1, step=1, display_rate=1e308),
        lambda: vk.assess_design(vk.Stimulus(np.tile(CODES.T, (2000, 1))), memory=45, order=2),
        lambda: vk.design_stimulus(10**9, memory=1, step=1),
        lambda: vk.design_stimulus(1, memory=1, order=1, step=1, levels="ab"),
        lambda: vk.design_stimulus(2, memory=4, step=1, repeats=10**6),
        lambda: vk.design_stimulus(2, memory=4, step=1, repeats=10**4, longest_trial=4),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(vk.InputError):
        call()


@pytest.mark.parametrize("style", ["%d/%m/%Y %H:%M:%S.%f", "%b %d, %Y %I:%M:%S.%f %p"])
@pytest.mark.parametrize("start", ["23:59:58", "12:59:58"])
def test_times_of_day_after_a_date_in_any_style(tmp_path, style, start):
    times = pd.date_range(f"2024-02-01 {start}", periods=63, freq="100ms").strftime(style)
    TABLE.assign(onset=times).to_csv(tmp_path / "log.csv", index=False)
    np.testing.assert_allclose(vk.read_stimulus_log(tmp_path / "log.csv").onsets, TABLE.onset - 5)


def test_a_code_matrix_with_a_third_value(tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.eye(4, 63), np.nan, CODES))
    with pytest.raises(vk.InputError, match=r"no matrix of codes with two values.*nan"):
        vk.read_stimulus_log(tmp_path / "a.npy", shown=[0])


def test_octaves_own_format_is_named(tmp_path):
    variable = "# name: {}\n# type: matrix\n# rows: 3\n# columns: 1\n 0\n 1\n 1\n\n"
    (path := tmp_path / "run.mat").write_text("# Created by Octave 7.3.0\n" + variable.format("a"))
    assert len(vk.read_stimulus_log(path, step=1)) == 3
    path.write_text(path.read_text() + variable.format("onset"))
    with pytest.raises(vk.InputError, match="Octave's own format"):
        vk.read_stimulus_log(path, step=1)


@pytest.mark.parametrize("rate", [75, 120])
def test_a_clock_that_ticks_more_slowly_than_the_steps(tmp_path, rate):
    table = pd.DataFrame({"onset": np.floor(64 * np.arange(630) / rate + 0.3) / 64})
    table.assign(a=np.tile(CODES[0], 10)).to_csv(path := tmp_path / "log.csv", index=False)
    assert vk.read_stimulus_log(path).step == pytest.approx(1 / rate, rel=1e-3)
    assert len(vk.read_stimulus_log(path, step=1 / rate)) == 630
    pd.concat([TABLE, TABLE[30:31]]).sort_index().to_csv(path, index=False)
    with pytest.raises(vk.InputError, match=r"row 33: .*not after the one before"):
        vk.read_stimulus_log(path)


@pytest.mark.parametrize("file", ["log.csv", "run_events.tsv"])
@pytest.mark.parametrize("other", ["trial_type", "value", "thisN", "ExperimentName"])
def test_no_names_make_a_designed_log_pass_for_another_programs(tmp_path, file, other):
    design = vk.design_stimulus(["centre", "duration", other], memory=2, step=0.1)
    with pytest.warns(RuntimeWarning, match="may be taken for"):
        write_stimulus_log(design, tmp_path / file)
    is_lost = other == "trial_type"
    with pytest.warns(RuntimeWarning, match="'trial_type' switches") if is_lost else nullcontext():
        found = vk.read_stimulus_log(tmp_path / file)
    assert found.names == (design.names[:2] if is_lost else design.names)
    assert found.step == pytest.approx(0.1)
