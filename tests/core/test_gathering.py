"""Each thread hears its own warnings, and leaves the process as it found it."""

import logging
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import mne
import numpy as np
import pytest

from vepkernels.core.errors import NoResponseWarning, warn
from vepkernels.core.gathering import expecting, gathering, quiet
from vepkernels.core.threads import in_threads


def texts(messages):
    return [str(message) for message in messages]


def test_threads_that_overlap_keep_their_own_warnings_and_silence_no_others():
    inside, may_leave = ({name: Event() for name in "ab"} for _ in range(2))

    def work(name):
        with quiet(), gathering() as caught, mne.use_log_level("error"):
            inside[name].set()
            assert may_leave[name].wait(60)
            warn(f"ours {name}")
            for _ in range(2):
                warnings.warn(f"theirs {name}", stacklevel=1)
        return texts(caught)

    mne.set_log_level("info")
    before = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        futures = {}
        for name in "ab":
            futures[name] = pool.submit(work, name)
            assert inside[name].wait(60)
        try:
            with pytest.raises(UserWarning):  # this thread's filter still holds
                warnings.warn("a bystander's", stacklevel=1)
        finally:
            found = {name: may_leave[name].set() or futures[name].result() for name in "ab"}
    assert found == {name: [f"ours {name}", *2 * [f"theirs {name}"]] for name in "ab"}
    assert (warnings.showwarning, warnings.filters) == before
    assert logging.getLogger("mne").level == logging.INFO


def test_a_warning_goes_to_the_innermost_that_takes_its_kind():
    with (
        pytest.warns(UserWarning, match="shown") as shown,
        gathering(RuntimeWarning) as outer,
        gathering(NoResponseWarning) as inner,
        expecting("known"),
    ):
        warn(NoResponseWarning("inner"))
        warn("outer")
        warn("known and ignored")
        warnings.warn("shown", stacklevel=1)
    assert (texts(inner), texts(outer), len(shown)) == (["inner"], ["outer"], 1)


def test_the_warnings_of_batches_reach_the_thread_that_started_them():
    with gathering() as caught:
        in_threads(lambda value: warn("ours") or np.log(value), [0.0, 1.0], 2)
    assert sorted(texts(caught)) == ["divide by zero encountered in log", "ours", "ours"]
