"""Figures draw the right numbers in the right units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.systems import KnownSystem, paper_stimulus

SENSORS = ["Fz", "C3", "C4", "O1", "O2"]
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")


def analysed(montage):
    system, stimulus = KnownSystem(order=2, n_channels=5), paper_stimulus(names=["$a_$", "b"])
    raw = system.record(stimulus, names=SENSORS).set_montage(montage)
    kernels = vk.fit_kernels(raw, stimulus, memory=4, order=2)
    periodic = vk.Stimulus(np.tile(CYCLE.states, (20, 1)), step=0.05)
    measured = vk.average_cycles(
        system.record(periodic, names=SENSORS).set_montage(montage), periodic
    )
    return kernels, vk.compare(kernels.reconstruct(CYCLE), measured)


@pytest.fixture(scope="module")
def placed():
    return analysed("colin27_1020")


def test_the_panel_has_every_group_in_both_codings_on_one_scale(placed):
    kernels, comparison = placed
    figure = comparison.plot("O1")
    figure.canvas.draw()  # a name with dollar signs is not read as a formula
    grid = np.reshape(figure.axes, (6, 2))[1:]
    assert len({ax.get_ylim() for ax in grid.flat}) == 1
    for column, coding in zip(grid.T, ["B01", "B1m1"], strict=True):
        groups = kernels.to_coding(coding).reconstruct(CYCLE)
        for ax, evoked in zip(column, groups.values(), strict=True):
            measured, reconstructed = ax.lines[:2]
            assert_allclose(measured.get_ydata(), 1e6 * comparison.measured.data[3])
            assert_allclose(
                reconstructed.get_xydata().T, [1e3 * evoked.times, 1e6 * evoked.data[3]]
            )


def test_the_gallery_marks_the_step_boundaries(placed):
    kernels, _ = placed
    (ax,) = kernels.plot("Fz", slices=[((0,), ())]).axes
    assert_allclose(ax.lines[0].get_ydata(), 1e6 * kernels.get_slice(((0,), ())).data[0])
    assert_allclose([line[0, 0] for line in ax.collections[0].get_segments()], [50, 100, 150])


def test_maps_share_one_scale(placed):
    _, comparison = placed
    figure = comparison.plot_topomap([0.0, 0.07])
    limits = {image.get_clim() for ax in figure.axes for image in ax.images}
    assert len(figure.axes) == 3 * 2 + 1
    assert_allclose(
        list(limits), [np.array([-1e6, 1e6]) * np.abs(comparison.measured.data[:, [0, 7]]).max()]
    )
    with pytest.raises(vk.InputError, match="seconds"):
        comparison.plot_topomap([70])


def test_waveforms_lie_where_their_sensors_do(placed):
    labels = {text.get_text(): text.get_position() for text in placed[1].plot_topo().axes[0].texts}
    assert labels["C3"][0] < labels["Fz"][0] < labels["C4"][0]
    assert labels["O1"][1] < labels["C3"][1] < labels["Fz"][1]


def test_without_positions_there_are_bars_and_a_reason():
    kernels, comparison = analysed(None)
    assert [bar.get_height() for bar in kernels.plot_kept().axes[0].patches] == [100] * 5
    assert len(comparison.plot_scores().axes[0].patches) == 10
    for plot in (comparison.plot_topomap, comparison.plot_topo):
        with pytest.raises(vk.InputError, match="no positions"):
            plot()
