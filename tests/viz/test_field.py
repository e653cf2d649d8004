"""Equal spacing, at the positions that the presenter writes."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import vepkernels as vk
from tests.helpers import multifocal as mf
from vepkernels.viz.spacing import equally_spaced


@pytest.mark.parametrize(("layout", "n"), [("hexagons", 61), ("hexagons", 103), ("dartboard", 60)])
def test_every_input_gets_room_and_keeps_its_meridian_and_ring(layout, n):
    table = mf.presented(layout, n)
    places = equally_spaced(table[["x", "y"]].to_numpy())
    assert np.ptp(places) / pdist(places).min() < 13
    before, after = table[["x", "y"]].to_numpy() @ [1, 1j], places @ [1, 1j]
    assert np.abs(np.angle(after * before.conj())[np.abs(after) > 0]).max() < np.radians(3)
    assert (
        table.assign(radius=np.abs(after)).groupby("ring")["radius"].mean().is_monotonic_increasing
    )


def test_the_retinal_view_is_upside_down_and_the_scale_bar_is_true():
    kernels, table = mf.fit(np.ones(19), 0, loudness=0.01), mf.presented("hexagons", 19)
    figure = vk.plot_trace_array(kernels, table, view="retinal", tmax=0.1, show=False)
    assert "conventional K1" in figure.get_suptitle() and "Retinal view" in figure.get_suptitle()
    (ax,) = figure.axes
    lines = np.array(ax.collections[-1].get_segments())
    np.testing.assert_allclose(lines[:, -1, 1], -table["y"], atol=0.05)
    np.testing.assert_allclose(lines[..., 0].mean(axis=1), table["x"], atol=1e-9)
    assert [text.get_text() for text in ax.texts[-2:]] == ["0.5 µV", "100 ms"]
    width, height = np.ptp(ax.lines[0].get_xydata(), axis=0)
    assert 0.5e-6 * np.ptp(lines[0, :, 1]) / height == pytest.approx(
        np.ptp(mf.wave()) / 2, rel=0.01
    )
    assert 0.1 * (lines[0, 9, 0] - lines[0, 0, 0]) / width == pytest.approx(0.03)
