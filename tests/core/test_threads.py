import pytest

from vepkernels.core.errors import warn
from vepkernels.core.threads import in_threads


def test_a_warning_from_a_thread_points_at_the_callers_line():
    with pytest.warns(RuntimeWarning) as said:
        assert in_threads(warn, ["one", "two"], 2) == [None, None]
    assert [one.filename for one in said] == [__file__] * 2
