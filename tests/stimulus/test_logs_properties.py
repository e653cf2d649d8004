"""Any file gives the right answer or InputError, never another exception."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.helpers import logs
from vepkernels import InputError

PAIRS = [("0", "1"), ("0.0", "1.0"), ("FALSE", "TRUE"), ("off", "On"), ("-1", "1"), ("a", "b")]
SAMPLES = {
    "native": (logs.text_of(logs.native()).encode(), {}),
    "matrix": (logs.text_of(logs.STATES.T, " ").encode(), {}),
    "psychopy": (logs.psychopy(), {}),
    "presentation": (logs.presentation(logs.CODES).encode(), {"code": "Code", "states": logs.BOOK}),
    "eprime": (logs.eprime_run().encode(), {}),
    "matlab": (logs.matlab_5({"seq": logs.STATES, "t": logs.ONSETS}), {}),
}
CELLS = [
    "",
    " ",
    "0",
    "1",
    "1",
    "0",
    "-1",
    "2.5",
    "1,5",
    "1e999",
    "inf",
    "n/a",
    "None",
    "TRUE",
    '"',
    "#",
    '"[0, 1]"',
    "[]",
    "x",
    "é",
    "9" * 30,
    "12:30:01",
    "Picture",
]
HEADINGS = [
    "onset",
    "trial",
    "a",
    "a",
    "b",
    "time",
    "",
    "duration",
    "value",
    "x.thisN",
    "x.OnsetTime",
    "Running",
    "Event Type,Code,Time,TTime",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "inputs": st.sampled_from([["a"], ["a", "b"], ["onset"]]),
        "graded": st.booleans(),
    },
) | st.sampled_from(
    [
        {"code": "a", "states": {0: [0], "1": [1]}},
        {"rows": {"b": 1}},
        {"rest": "x"},
        {"rest": -1, "step": 1.0},
        {"onset": "a", "trial": "b"},
    ]
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return logs.reader(tmp_path_factory.mktemp("logs"))


@contextlib.contextmanager
def own_complaints_allowed():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*log\.txt", RuntimeWarning)
        try:
            yield
        except InputError as error:
            assert "log.txt" in str(error) or "states=" in str(error)


@settings(max_examples=100)
@given(
    states=arrays(
        int, st.tuples(st.integers(2, 12), st.integers(1, 4)), elements=st.integers(0, 1)
    ),
    pair=st.sampled_from(PAIRS),
    separator=st.sampled_from(",;\t"),
    end=st.sampled_from(["\n", "\r", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from([[], ["Séance 3"], ["Run", "7"], ["# a; b"], ["Study", "Pilot"]]),
    case=st.sampled_from([str.lower, str.upper, " {} ".format]),
    timed=st.booleans(),
    decimal=st.sampled_from(".,"),
)
def test_any_saving(read, states, pair, separator, end, encoding, title, case, timed, decimal):
    names = [f"patch{number}" for number in range(states.shape[1])]
    onsets = 3.5 + np.arange(len(states)) / 8
    rows = [list(map(case, ["onset", *names]))]
    for onset, row in zip(onsets, states, strict=True):
        time = str(onset).replace(".", "." if separator == "," else decimal)
        rows.append([time, *np.take(pair, row)])
    content = logs.text_of([title, *(row[0 if timed else 1 :] for row in rows)], separator, end)
    with (
        own_complaints_allowed() if pair == ("a", "b") and not timed else warnings.catch_warnings()
    ):
        warnings.filterwarnings("ignore", ".*never at rest")
        stimulus = read(content.encode(encoding), inputs=names, rest=pair[0])
        np.testing.assert_array_equal(stimulus.states, states)
        np.testing.assert_array_equal(stimulus.onsets, onsets if timed else None)


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "matrix"])
@given(share=st.floats(0, 1))
def test_a_file_cut_short_gives_its_first_steps_or_an_error(read, name, share):
    content, options = SAMPLES[name]
    with own_complaints_allowed():
        stimulus = read(content[: int(share * len(content))], **{"inputs": logs.NAMES} | options)
        if stimulus.onsets is not None and stimulus.onsets.max() < 10:
            return  # only the practice step is left
        np.testing.assert_array_equal(stimulus.states, logs.STATES[: len(stimulus)])
        if stimulus.onsets is not None:
            np.testing.assert_allclose(stimulus.onsets, logs.ONSETS[: len(stimulus)])


# Altered bytes in an uncompressed MATLAB file can crash SciPy's compiled reader.
@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "matlab"])
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3)), max_size=3)
)
def test_damage_raises_nothing_else(read, name, edits):
    content, options = SAMPLES[name]
    for share, length, new in edits:
        place = int(share * len(content))
        content = content[:place] + new + content[place + length :]
    with own_complaints_allowed():
        assert set(read(content, **options).states.ravel()) <= {0, 1}


@settings(max_examples=200)
@given(
    header=st.lists(st.sampled_from(HEADINGS), max_size=4),
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=5),
    separator=st.sampled_from(",;\t "),
    options=OPTIONS,
)
def test_odd_tables_raise_nothing_else(read, header, rows, separator, options):
    with own_complaints_allowed():
        assert len(read(logs.text_of([header, *rows], separator), **options)) > 0
