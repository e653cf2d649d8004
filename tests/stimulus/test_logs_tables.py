"""The native table, however it was saved, and the options that choose from it."""

import gzip
import logging

import numpy as np
import openpyxl
import pytest

from tests.helpers.logs import (
    BOOK,
    CODES,
    NAMES,
    ONSETS,
    STATES,
    TRIALS,
    assert_known,
    native,
    reader,
    text_of,
)
from vepkernels import GradedStimulus, InputError, Stimulus, read_stimulus_log
from vepkernels.stimulus import text
from vepkernels.stimulus.logs import table, write_stimulus_log

FIGURE = STATES[:, 0]


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def changed(row, column, value, rows=None):
    rows = rows or native()
    rows[row - 1][rows[0].index(column)] = value
    return rows


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((code, "Fläche") for code in ("utf-8", "utf-8-sig", "cp1252", "utf-32")),
        *((code, "Fläche") for code in ("utf-16", "utf-16-le", "utf-16-be")),
        ("cp1251", "фигура"),
        ("cp932", "はいけい"),
    ],
)
def test_encodings(read, encoding, name):
    stimulus = read(text_of(native()).replace("figure", name).encode(encoding))
    assert_known(stimulus)
    assert stimulus.names == (name, "ground")


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("separator", [",", "\t", ";", ", ", " ", "   ", "|"])
def test_separators_and_line_ends(read, separator, end):
    assert_known(read(text_of(native(), separator, end)))


@pytest.mark.parametrize(
    "content",
    [
        text_of(native(), ";").replace(".", ","),
        text_of(native(), "\t").replace(".", ","),
        text_of([[f'"{x}"'.replace(".", ",") for x in row] for row in native()]),
        "sep=;\n" + text_of(native(), ";"),
        "Figure and ground, run 1\n\n" + text_of(native()),
        "My log,,,\nSubject,12,,\nTime,12:30,,\n,,,\n" + text_of(native()) + ",,,\n\n",
        text_of(native(), end="\n\n"),
        text_of(native(), end=",\n"),
        text_of(native()).rstrip(),
        text_of(native()) + "End of log",
        "# made today\n" + text_of(native()[:5]) + "# pause, 1, 2\n" + text_of(native()[5:]),
        "# " + text_of(native(), " "),
        text_of([[number or "", *row] for number, row in enumerate(native())]),
        text_of(native(figure=FIGURE.astype(float))),
        text_of(native(figure=np.where(FIGURE, "TRUE", "FALSE"))),
        text_of(native(figure=np.where(FIGURE, " On", "off "))),
        text_of(native(figure=np.where(FIGURE, "WAHR", "FALSCH"))),
        text_of(native(note=['"a; b,\nc"'] * 24)),
        text_of(
            [
                [colour, *row]
                for colour, row in zip(["ink", *["#ff0000"] * 24], native(), strict=True)
            ]
        ),
    ],
    ids=range(19),
)
def test_ways_to_save_a_table(read, content):
    stimulus = read(content)
    assert_known(stimulus)
    assert stimulus.names == tuple(NAMES)


def test_case_and_spaces_in_headers(read):
    rows = [[" ONSET", "Trial Number ", " Left Eye ", "GROUND"], *native()[1:]]
    assert read(rows).names == ("Left Eye", "GROUND")
    stimulus = read(rows, inputs=["left_eye", "ground"])
    assert_known(stimulus)
    assert stimulus.names == ("left_eye", "ground")


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("steps")
    for row in (["Run 1"], [], native()[0]):
        sheet.append(row)
    for onset, trial, (figure, ground) in zip(ONSETS, TRIALS, STATES, strict=True):
        sheet.append([onset, trial, bool(figure), ground])
    book.save(tmp_path / "log.dat")
    assert_known(read_stimulus_log(tmp_path / "log.dat"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(RuntimeWarning, match="only 'steps' is read"):
        read_stimulus_log(tmp_path / "log.xlsx")


@pytest.mark.parametrize(
    "name",
    [
        "block", "Condition", "code", "cycle", "duration", "frame", "response", "dropped_frame",
        "isCorrect", "RT", "trial_type", "trigger", "run_up", "response time",
    ],
)  # fmt: skip
def test_bookkeeping_is_never_an_input(read, name):
    assert read(native(**{name: FIGURE})).names == tuple(NAMES)


def test_the_choice_of_inputs_is_logged(read, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mne"), "propagate", True)
    read(native(), verbose=False)
    assert not caplog.text
    read(native(), verbose=True)
    assert "inputs: figure, ground (not: onset, trial)" in caplog.text


def test_inputs_that_stay_still(read):
    for level in 0, 1:
        assert_known(read(native(ground=[level] * 24)), states=np.c_[FIGURE, [level] * 24])
    assert read(native(contrast=[1] * 24, size=[2.5] * 24)).names == tuple(NAMES)
    assert read(native(contrast=[1] * 24, size=[2.5] * 24), inputs="contrast").states.all()


@pytest.mark.parametrize("pair", [(1, -1), (-1, 1), (2, 1), ("Left", "right"), ("None", "flash")])
def test_other_pairs_need_rest(read, pair):
    rows = native(figure=np.take(pair, FIGURE))
    with pytest.raises(InputError, match=r"rest=|has no value"):
        read(rows, inputs=NAMES)
    assert_known(read(rows, rest={"FIGURE": str(pair[0])}))


def test_one_rest_for_all(read):
    assert_known(read(native(figure=2 * FIGURE - 1), rest=-1))
    assert_known(read(native(), rest=1), states=1 - STATES)
    with pytest.warns(RuntimeWarning, match="never at rest"):
        read(native(figure=["white"] * 24), inputs=["figure"], rest="whte")


def test_rows_and_named_columns(read):
    rows = native(onset=None, trial=None, when=ONSETS, part=TRIALS * 1.0)
    assert_known(read(rows, onset="when", trial="part"))
    for wanted in "2", 2, ["2.0", 7]:
        kept = read(rows, onset="when", rows={"Part": wanted})
        np.testing.assert_array_equal(kept.states, STATES[12:])


def test_codes(read):
    rows = native(figure=None, ground=None, code=CODES)
    stimulus = read(rows, code="code", states={str(k): v for k, v in BOOK.items()}, inputs=NAMES)
    assert_known(stimulus)
    assert stimulus.names == tuple(NAMES)
    rows.insert(3, [ONSETS[1] + 0.1, 1, 99])
    assert_known(read(rows, code="code", states=BOOK))


@pytest.mark.parametrize("listed", [(1, 2, 3), (2, 3, 4), (1, 4), (3,), (9,)])
@pytest.mark.parametrize("onsets", [ONSETS, None, np.cumsum(1.3 ** np.arange(24) % 1 + 0.1)])
def test_a_forgotten_code_is_refused(read, listed, onsets):
    with pytest.raises(InputError, match=r"row \d+: The code \d is not in states="):
        read(native(onset=onsets, code=CODES), code="code", states=dict.fromkeys(listed, 1))


def test_graded(read):
    levels = np.linspace(-1, 1, 24)
    stimulus = read(native(figure=levels), graded=True, rest={"figure": -1})
    assert isinstance(stimulus, GradedStimulus)
    assert_known(stimulus, states=np.c_[levels + 1, STATES[:, 1]])
    assert read("level\n0,5\n1,25\n-2,0\n", graded=True).states.tolist() == [[0.5], [1.25], [-2]]


def test_no_times(read):
    with pytest.warns(RuntimeWarning, match="onset='Zeit'"):
        read(native(onset=None, Zeit=ONSETS))
    assert read(native(onset=None)).step is None
    assert read(native(onset=None), step=0.5, history="cyclic").step == 0.5
    assert read("side\nleft\nright\nleft\n", rest="left").states.ravel().tolist() == [0, 1, 0]


def test_an_input_named_like_a_clock_keeps_its_last_steps(read):
    assert read("flip\n1\n0\n1\n0\n0\n", inputs=["flip"]).states.ravel().tolist() == [1, 0, 1, 0, 0]


def test_units(read):
    assert_known(read(native(onset=1000 * ONSETS), time_unit="ms"))
    assert_known(read(native(onset=None, **{"Time (ms)": 1000 * ONSETS})))
    assert_known(read(native(onset=[f'"{1000 * t:,.1f}"' for t in ONSETS]), time_unit="ms"))
    assert_known(read(native(onset=[f"09:30:{t:06.3f}" for t in ONSETS])), onsets=ONSETS - 10)
    assert read(native(onset=20 * ONSETS), time_unit="s").step == pytest.approx(5)
    with pytest.warns(RuntimeWarning, match="0.25 s apart"):
        read(native(), step=0.5)


def test_gaps_and_restarts_divide_trials(read):
    assert_known(read(native(trial=None)))
    assert_known(read(native(trial=range(24))))
    restarting = np.tile(ONSETS[:12] - 10, 2)
    assert_known(read(native(trial=None, onset=restarting)), onsets=restarting)


@pytest.mark.parametrize(("step", "delay"), [(1 / 60, 1 / 60), (1 / 60, 5 / 60), (0.5, 0.5)])
def test_a_dropped_frame_or_step_is_not_a_gap(read, step, delay):
    onsets = step * np.arange(24) + delay * (TRIALS - 1)
    assert set(read(native(trial=None, onset=onsets)).trials) == {1}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (changed(5, "figure", "2"), {}, "row 5: Input 'figure' is 2"),
        (changed(5, "figure", "l"), {}, "row 5: Input 'figure' is 'l'"),
        (changed(5, "ground", ""), {}, "row 5: Input 'ground' has no value"),
        (changed(5, "figure", "", native(ground=None)), {}, "row 5: .* may be a step"),
        (changed(25, "figure", "", native(ground=None)), {}, "row 25: .* may be a step"),
        (changed(5, "figure", "", native(ground=None, onset=None)), {}, "row 5: .* may be a step"),
        (changed(5, "onset", "soon"), {}, "row 5: .* 'soon', not a time"),
        (changed(5, "onset", "10.5"), {}, "row 5: .* not after"),
        (changed(9, "onset", "10.6", native(trial=None)), {}, "row 9: .* not after"),
        (changed(5, "trial", ""), {}, "row 5: .* no trial"),
        (changed(5, "onset", "10,75"), {}, "row 5: There are more fields"),
        (changed(1, "ground", "figure"), {}, "Two columns are called 'figure'"),
        (changed(1, "ground", "bias"), {}, "cannot be called 'bias'"),
        (native(onset=1000 * ONSETS), {}, "250 s long.*time_unit="),
        (native(onset=1000 * ONSETS), {"step": 0.25}, "time_unit="),
        (native(figure=None, ground=None), {}, "No column looks like an input"),
        (native(), {"inputs": ["figur"]}, "Did you mean 'figure'"),
        (native(), {"inputs": ["figure", "Figure"]}, "twice"),
        (native(), {"rest": "dark"}, "not a value of 'figure'"),
        (native(), {"rest": {"grund": 0}}, "Did you mean 'ground'"),
        (native(), {"rows": {"trial": 3}}, "No row has 3"),
        (native()[:1], {}, "no rows"),
        (text_of(native())[:-5], {}, "row 25: .* cut short"),
        (text_of(native()) + '30,2,"1', {}, "cut short"),
        (text_of(native()).encode("utf-16")[:-1], {}, "cut short"),
        (b"", {}, "is empty"),
        (" \n\n", {}, "is empty"),
        (np.arange(500.0).tobytes(), {}, "not a text file"),
        (gzip.compress(b"onset"), {}, "Unpack"),
        (b"PK\x03\x04 and no more", {}, "Excel workbook"),
        (b"\xd0\xcf\x11\xe0", {}, "old Excel"),
    ],
    ids=range(31),
)
def test_refusals_name_the_file_and_cause(read, content, options, message):
    with pytest.raises(InputError, match=r"log\.txt.*" + message):
        read(content, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"code": "trial"},
        {"states": BOOK},
        {"code": "trial", "states": {1: [0], 2: [0, 1]}},
        {"code": "trial", "states": {1: [0], "1.0": [1]}},
        {"code": "trial", "states": BOOK, "rest": 1},
        {"time_unit": "minutes"},
        {"step": "fast"},
        {"rows": "trial"},
        {"rest": [0, 1]},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(InputError, match="|".join(options)):
        read(native(), **options)


def test_missing_file_and_folder(read, tmp_path):
    read(native(), "mseq.csv")
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'mseq\.csv'"):
        read_stimulus_log(tmp_path / "msq.csv")
    with pytest.raises(InputError, match="not a file"):
        read_stimulus_log(tmp_path)


def test_size_limits(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"huge\.csv .* over the limit"):
        read_stimulus_log(tmp_path / "huge.csv")
    (tmp_path / "huge.csv").unlink()
    with pytest.raises(InputError, match="over the limit"):
        read(b"a\n" + b"1\n" * table.MAX_ROWS)


@pytest.mark.parametrize("name", ["log.tsv", "log.csv"])
def test_writing_round_trips(tmp_path, name):
    rng = np.random.default_rng(0)
    stimulus = GradedStimulus(
        rng.normal(size=(24, 2)),
        onsets=34188.75 + ONSETS / 3,
        trials=np.repeat(["Gap", "no gap"], 12),
        names=["a, b", "é"],
    )
    write_stimulus_log(stimulus, tmp_path / name)
    again = read_stimulus_log(tmp_path / name, graded=True)
    for attribute in "states", "onsets":  # pandas 2 may miss the last bits
        np.testing.assert_allclose(getattr(again, attribute), getattr(stimulus, attribute), 1e-14)
    for attribute in "trials", "names":
        np.testing.assert_array_equal(getattr(again, attribute), getattr(stimulus, attribute))


def test_many_inputs(tmp_path):
    states = np.random.default_rng(0).integers(0, 2, (300, 241))
    write_stimulus_log(Stimulus(states, step=1 / 75), tmp_path / "log.tsv")
    stimulus = read_stimulus_log(tmp_path / "log.tsv")
    np.testing.assert_array_equal(stimulus.states, states)
    assert stimulus.step == pytest.approx(1 / 75)
