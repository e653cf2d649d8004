import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _quiet_and_tidy():
    with mne.use_log_level("warning"):
        yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and logs that lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared are not here")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `vepkernels demo` writes when it is run as a user would."""
    folder = tmp_path_factory.mktemp("demo")
    subprocess.run([sys.executable, "-m", "vepkernels", "demo"], cwd=folder, check=True)
    return folder / "vepkernels-demo"
