"""One known stimulus, as each program would log it; and real files."""

import csv

import numpy as np
import pytest

from tests.helpers.logs import (
    BOOK,
    CODES,
    NAMES,
    ONSETS,
    STATES,
    STEPS,
    TRIALS,
    assert_known,
    eprime_run,
    matlab_5,
    matlab_73,
    native,
    presentation,
    psychopy,
    reader,
    text_of,
)
from vepkernels import InputError, read_stimulus_log


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def test_psychopy(read):
    stimulus = read(psychopy())
    assert_known(stimulus)
    assert stimulus.names == tuple(NAMES)
    assert stimulus.step == pytest.approx(0.25)  # from the times, never from frameRate
    assert len(read(psychopy(), rows={"practice.thisN": "*"}, inputs=NAMES)) == 1


@pytest.mark.parametrize(
    "respell",
    [str.upper, str.lower, str.title, " {} ".format, lambda name: name.replace("this", "this ")],
)
def test_psychopy_with_a_respelled_header(read, respell):
    header, rows = psychopy().decode("utf-8-sig").split("\n", 1)
    stimulus = read(",".join(map(respell, header.split(","))) + "\n" + rows)
    assert_known(stimulus)  # without the practice row, and on PsychoPy's clock
    assert [name.lower() for name in stimulus.names] == NAMES


def test_psychopy_clocks_that_disagree(read):
    with pytest.warns(RuntimeWarning, match="several clocks.*texture.started"):
        read(psychopy(lag=0.02))
    stimulus = read(psychopy(lag=0.02), onset="texture.started")
    assert_known(stimulus, onsets=ONSETS + 0.02 * (np.arange(24) % 2))


def test_psychopy_lists_of_steps(read):
    rows = [["figure", "ground", "flips", "trials.thisN"], ["", "", "", ""]]
    for n in 1, 2:
        rows.append([*(f'"{x[n == TRIALS].tolist()}"' for x in (*STATES.T, ONSETS)), n])
    assert_known(read(rows, inputs=NAMES))


def test_presentation(read):
    assert_known(read(presentation(CODES), code="Code", states=BOOK))
    words = np.take(["blank", "flash"], STATES[:, 0])
    assert_known(read(presentation(words), rest="blank"), states=STATES[:, :1])
    assert len(read(presentation(CODES), rows={"Event Type": "Pulse"}, inputs=["Code"])) == 12


def test_eprime_run_file(read):
    content = eprime_run().encode("utf-16")
    assert_known(read(content))
    # A block's attributes are written after its steps.
    np.testing.assert_array_equal(read(content, rows={"Condition": "flush"}).states, STATES[12:])


def test_eprime_run_file_cut_short(read):
    with pytest.raises(InputError, match=r"line \d+: .* cut short"):
        read(eprime_run()[:-30])
    with pytest.warns(RuntimeWarning, match="aborted"):
        assert_known(read(eprime_run().partition("Level: 1")[0]))


def test_eprime_export(read):
    rows = [["STRING"] * 5, ["EXPNAME", *["VARIABLE"] * 4], [1, 3, 3, 3, 3]]
    rows += [["ExperimentName", "Trial", *NAMES, "Show.OnsetTime"], ["mseq", *["NULL"] * 4]]
    rows += [["mseq", n, a, b, int(1e3 * t)] for n, (t, _, _, a, b) in enumerate(STEPS)]
    assert_known(read(text_of(rows, "\t", "\r")))


@pytest.mark.parametrize("sample", [True, False])
def test_bids(read, sample):
    rows = [["onset", "duration", "trial_type", "value", *NAMES, "sample"]]
    for n, (t, _, code, a, b) in enumerate(STEPS):
        rows.append([t, 0.25, ["blank", "flash"][a], code, a, b, t * 419.1252])
        if n % 5 == 0:
            rows.append([t + 0.1, "n/a", "response", 64, "n/a", "n/a", "n/a"])
    content = text_of([row[: 6 + sample] for row in rows], "\t")
    assert_known(read(content, "sub-01_events.tsv"))
    assert_known(read(content, code="value", states=BOOK))
    one = STATES[:, :1]
    assert_known(read(content, code="trial_type", states={"blank": 0, "flash": 1}), states=one)
    content = text_of([row[:4] for row in rows], "\t")
    with pytest.raises(InputError, match="'trial_type' holds 'flash', 'response', 'blank'"):
        read(content)
    assert_known(read(content, rows={"trial_type": ["blank", "flash"]}, rest="blank"), states=one)


def test_bids_step_without_a_state(read):
    rows = native(trial=None, ground=None, duration=[0.25] * 24)
    rows[4][1] = "n/a"
    with pytest.warns(RuntimeWarning, match="row 5: .* may be a step"):
        assert len(read(rows, "events.tsv")) == 23


@pytest.mark.parametrize("save", [matlab_5, matlab_73])
class TestMatlab:
    def test_vectors_on_an_absolute_clock(self, read, save):
        figure, ground = STATES.T.astype(np.uint8)
        log = {"figure": figure, "ground": ground, "vbl": 1.7e9 + ONSETS}
        other = {"rate": 60.0, "rect": [0, 0, 800, 600], "gamma": np.linspace(0, 1, 256)}
        stimulus = read(save({"log": log} | other))
        assert_known(stimulus, onsets=1.7e9 + ONSETS)
        assert set((1 - 2 * stimulus.states).ravel()) == {-1, 1}

    @pytest.mark.parametrize("matrix", [STATES, STATES.T])
    def test_matrix(self, read, save, matrix):
        content = save({"seq": matrix, "onsets": ONSETS})
        assert_known(read(content))
        assert_known(read(content, inputs=["seq"]))
        assert_known(read(content, inputs=["seq2"]), states=STATES[:, 1:])
        assert read(content, inputs=NAMES).names == tuple(NAMES)

    def test_preallocated_tail(self, read, save):
        times = np.pad(ONSETS, (0, 40))
        padded = np.pad(2 * STATES - 1, ((0, 40), (0, 0)))
        assert_known(read(save({"seq": padded, "t": times}), rest=-1))
        assert_known(read(save({"seq": STATES, "t": times})))
        assert_known(read(save({"c": np.pad(CODES, (0, 40)), "t": times}), code="c", states=BOOK))
        with pytest.warns(RuntimeWarning, match="last 40 step.* never shown"):
            assert_known(read(save({"seq": np.resize(STATES, (64, 2)), "t": times})))
        with pytest.warns(RuntimeWarning, match="steps of zeros"):
            read(save({"seq": padded.clip(0)}))

    @pytest.mark.parametrize("onsets", [ONSETS, np.tile(ONSETS[:12], 2)])
    @pytest.mark.parametrize("turn", [np.asarray, np.transpose])
    def test_trials_by_steps(self, read, save, onsets, turn):
        log = {"a": STATES[:, 0], "b": STATES[:, 1], "flips": onsets}
        stimulus = read(save({name: turn(x.reshape(2, 12)) for name, x in log.items()}))
        assert_known(stimulus, onsets=onsets)

    def test_date_numbers(self, read, save):
        content = save({"seq": STATES, "time": 739000 + ONSETS / 86400})
        with pytest.raises(InputError, match="time_unit="):
            read(content)
        assert read(content, time_unit="days").step == pytest.approx(0.25, abs=1e-5)

    def test_refusals(self, read, save):
        for content, message in [
            (save({"seq": np.eye(4)}), "square"),
            (save({"seq": STATES, "t": ONSETS[1:]}), "23 times, but there are 24 steps"),
            (save({"seq": STATES, "other": STATES[:9]}), "different lengths"),
            (save({"rate": 60.0}), "no vector or matrix"),
            (save({"seq": STATES})[:-50], "cut short"),
        ]:
            with pytest.raises(InputError, match=r"log\.txt.*" + message):
                read(content)


def test_matlab_struct_array(read):
    steps = np.array(
        [(t, ["dark", "light"][a]) for t, _, _, a, _ in STEPS], [("onset", "O"), ("patch", "O")]
    )
    assert_known(read(matlab_5({"steps": steps}), rest="dark"), states=STATES[:, :1])


@pytest.mark.parametrize("matrix", [STATES, STATES.T, STATES * 1.0, STATES.T == 1])
@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_bare_matrix(read, matrix, separator):
    content = "# two inputs, 24 steps\n" + text_of(matrix, separator) + "\n# end\n"
    stimulus = read(content, inputs=NAMES, step=0.25)
    assert_known(stimulus, onsets=None)
    assert stimulus.names == tuple(NAMES)
    assert read(content).names == ("input1", "input2")


def test_other_bare_matrices(read):
    for title in "Run one\n", "sep=,\n":
        assert_known(read(title + text_of(STATES)), onsets=None)
    assert_known(read(text_of(STATES.T, "")), onsets=None)
    assert_known(read(text_of(STATES[:, :1])), states=STATES[:, :1], onsets=None)
    assert_known(read(text_of(STATES.T[:1])), states=STATES[:, :1], onsets=None)
    assert_known(read(native()[1:], onset="1", trial="2"))
    assert_known(read(text_of(CODES[:, None]), code="1", states=BOOK), onsets=None)
    assert read("0 1 1\n1 0 1\n", inputs=["a", "b", "c"]).states.tolist() == [[0, 1, 1], [1, 0, 1]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0 1\n1 1\n", {}, "square"),
        ("#DIV/0!,1\n" + text_of(STATES), {}, "row 1"),
        ("onset,figure\n" + text_of(native(trial=None)[1:]), {}, "no header names every column"),
        ("0 1 1 0\n1 0 1\n", {}, "row 2: There are 3 values"),
        ("0 1\n1 0\n1 x\n", {}, "row 3: 'x'"),
        ("left\nright\nleft\n", {"rest": "left"}, "no header"),
        (text_of(STATES), {"inputs": ["a"]}, r"holds 2 input\(s\)"),
        (text_of(native()[1:]), {}, "onset=1"),
    ],
)
def test_bare_matrix_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def plain_rows(path, separator, skip=0):
    lines = path.read_text(encoding="utf-8-sig").splitlines()[skip:]
    return list(csv.DictReader(lines, delimiter=separator))


def assert_matches(stimulus, states, onsets):
    np.testing.assert_array_equal(stimulus.states[:, 0], states)
    np.testing.assert_allclose(stimulus.onsets, onsets, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "separator", "column", "n_trials"),
    [
        ("cvep-gold/sub-01_log.tsv", "\t", "flash", 100),
        ("cvep-continuous/frames.csv", ",", "target", 20),
    ],
)
def test_real_native_logs(shared, name, separator, column, n_trials):
    rows = plain_rows(shared / "data" / name, separator)
    stimulus = read_stimulus_log(shared / "data" / name)
    assert stimulus.names == (column,)
    assert_matches(stimulus, [int(r[column]) for r in rows], [float(r["onset"]) for r in rows])
    assert len(set(stimulus.trials)) == n_trials
    assert stimulus.step == pytest.approx(1 / 60, rel=1e-3)


def test_real_psychopy(shared):
    path = shared / "logs/psychopy.csv"
    rows = plain_rows(path, ",")
    assert_matches(
        read_stimulus_log(path, inputs=["correct_target"], rest="left", onset="cue.started"),
        [row["correct_target"] == "right" for row in rows],
        [float(row["cue.started"]) for row in rows],
    )


def test_real_presentation(shared):
    path = shared / "logs/presentation.log"
    rows = [row for row in plain_rows(path, "\t", skip=3) if row["Event Type"] == "Picture"]
    stimulus = read_stimulus_log(path, rest="REPOUSO")
    assert_matches(stimulus, [0, 1] * 12, [int(row["Time"]) / 1e4 for row in rows])


def test_real_bids(shared):
    path = shared / "logs/bids_events.tsv"
    rows = [row for row in plain_rows(path, "\t") if row["trial_type"] == "response"]
    stimulus = read_stimulus_log(path, rows={"trial_type": "response"}, rest=2)
    assert_matches(stimulus, [r["value"] == "4" for r in rows], [float(r["onset"]) for r in rows])


@pytest.mark.parametrize("name", ["eprime_run.txt", "eprime_export.txt"])
def test_real_eprime_files_agree_with_the_export(shared, name):
    rows = plain_rows(shared / "logs/eprime_export.txt", "\t", skip=3)
    rows = [row for row in rows if row["Procedure[Trial]"] != "NULL"]
    stimulus = read_stimulus_log(
        shared / "logs" / name, inputs="Procedure[Trial]", rest="Neut1", trial="Block"
    )
    assert_matches(
        stimulus,
        [row["Procedure[Trial]"] == "Smok1" for row in rows],
        [int(row[f"Pic{row['Procedure[Trial]']}.OnsetTime"]) / 1e3 for row in rows],
    )
    assert stimulus.trials.tolist() == [int(row["Block"]) for row in rows]
