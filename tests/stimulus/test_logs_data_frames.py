"""A DataFrame in place of a log's file."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vepkernels as vk

DESIGN = vk.design_stimulus(["a", "b"], memory=2, step=0.1, repeats=4, longest_trial=2)
STARTS = DESIGN.schedule.trial_starts


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("onset"),
        lambda frame: frame.set_axis(frame.index[::-1] + 7),
        lambda frame: frame.astype({"a": bool, "b": "category", "trial": "Int64"}),
        lambda frame: frame.assign(onset=pd.to_timedelta(frame.onset, unit="s")),
    ],
)
def test_a_data_frame_is_a_log(change):
    a, b = DESIGN.states.T
    frame = change(pd.DataFrame({"onset": DESIGN.onsets, "trial": DESIGN.trials, "a": a, "b": b}))
    before = frame.copy()
    read = vk.read_stimulus_log(frame)
    assert read.names == ("a", "b")
    assert_array_equal(read.states, DESIGN.states)
    assert_array_equal(read.schedule.trial_starts, STARTS)
    assert_allclose(read.onsets, DESIGN.onsets, atol=1e-8)
    assert frame.equals(before)


def test_a_data_frame_without_names_is_a_matrix():
    assert_array_equal(vk.read_stimulus_log(pd.DataFrame(DESIGN.states)).states, DESIGN.states)
    with pytest.raises(vk.InputError, match="The DataFrame, row 2"):
        vk.read_stimulus_log(pd.DataFrame({"onset": [0, 1, "soon", 3], "a": [0, 1, 0, 1]}))
