"""Long names stay apart, and a cluster's map gives the size of the effect within it."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vepkernels.viz.clusters import ClusterPanel, _rms_in_clusters
from vepkernels.viz.names import brief_names


def test_what_differs_is_kept():
    names = [f"Figure and ground apart by a grey gap of {size} arcmin" for size in (5, 20)]
    assert brief_names(names, 16) == ["…5 arcmin", "…20 arcmin"]
    assert brief_names(names, 60) == names


@given(st.lists(st.text("ab ", max_size=60), max_size=12, unique=True), st.integers(12, 40))
def test_brief_names_fit_and_differ(names, most):
    brief = brief_names(names, most)
    assert len(set(brief)) == len(names)
    assert all(len(name) <= most for name in brief)


def test_the_times_outside_a_cluster_do_not_dilute_its_map():
    info = mne.create_info(["Fz", "C3", "C4", "Oz"], 100, "eeg").set_montage("spherical_1020")
    found = np.zeros((4, 80), bool)
    found[3, 10:20] = found[2, 10:12] = True
    effect = mne.EvokedArray(np.where(found, -3.6e-6, 1e-7), info)
    sizes = _rms_in_clusters(ClusterPanel(effect, found, 3, {}, 0.1, ""))
    assert 1e6 * sizes == pytest.approx([0, 0, 3.6, 3.6])
