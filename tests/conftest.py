import gc
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # as the command line does


def pytest_configure(config):
    """Parallel workers start after this, and must not each take every core."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _quiet_and_tidy():
    with mne.use_log_level("warning"):
        yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _no_lines_of_progress(monkeypatch):
    """On a slow machine they would join the messages that a test reads."""
    monkeypatch.setattr("vepkernels.app.commands.console.PROGRESS_SECONDS", 3600)


@pytest.fixture(autouse=True, scope="session")
def _only_matplotlibs_fonts():
    """Whatever else the machine has installed must not decide a test."""
    bundled = sorted(map(str, Path(matplotlib.get_data_path(), "fonts/ttf").glob("*.ttf")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vepkernels.viz.fonts._font_files", lambda: bundled)
        yield


class RealData(type(Path())):
    """A folder of which a user may have fetched only a part: what is missing skips the test."""

    def __truediv__(self, name):
        path = super().__truediv__(name)
        if not path.exists():
            pytest.skip(f"{path} is not here: see docs/data.md")
        return path


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and logs that lies beside the checkout."""
    return RealData(__file__).parents[2] / "shared"
