import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import vepkernels as vk
from tests.helpers.systems import make_raw
from vepkernels.analysis.measures.positions import read_positions

TABLE = pd.DataFrame(
    {
        "input": ["01", "02", "03", "04", "05"],
        "x": [0, 1, -1, -3, 3.0],
        "y": [0, 1, 1.01, -3, 3],
        "area": [1, 2, 3, 8, 9.5],
        "zone": ["Fovea", "near", "Near", "far", "far"],
    }
)


def fitted(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(2, size=(200, 5))
    stimulus = vk.Stimulus(states, step=0.1, names=TABLE["input"])
    raw = make_raw(states.sum(axis=1)[:, None] + rng.standard_normal((2, 200, 4)), 40.0)
    return vk.fit_kernels(raw, stimulus, memory=2, order=2)


PEOPLE = [fitted(seed) for seed in range(3)]


def own(kernels, names, delays="K1"):
    return np.array([kernels.get_slice({name: delays}).data for name in names])


def test_rings_are_means_and_densities_with_their_errors(tmp_path):
    mean = vk.average_kernels(PEOPLE)
    rings = vk.average_regions(mean, TABLE)
    assert rings.names == ("ring 1", "ring 2", "ring 3")
    each = [own(one, ["02", "03"], "K2.1").mean(axis=0) for one in PEOPLE]
    assert_allclose(rings.get_slice({"ring 2": (0, 1)}).data, np.mean(each, axis=0))
    assert_allclose(rings.get_standard_error({"ring 2": (0, 1)}).data, stats.sem(each), rtol=1e-4)
    vk.average_regions(mean, TABLE, per_area=True).save(tmp_path / "rings-kernels.h5")
    density = vk.read_kernels(tmp_path / "rings-kernels.h5")
    assert_allclose(own(density, ["ring 3"])[0], own(mean, ["04", "05"]).sum(axis=0) / 17.5)
    assert density.plot().axes[0].get_ylabel() == "µV/area"
    with pytest.raises(vk.InputError, match="only a part of the model"):
        density.to_coding("B1m1")


def test_quadrants_leave_out_what_lies_on_a_meridian():
    with pytest.warns(RuntimeWarning, match="01 lie in no quadrant"):
        quadrants = vk.average_regions(PEOPLE[0], TABLE, "quadrant")
    assert quadrants.names == ("upper left", "upper right", "lower left")
    assert_allclose(own(quadrants, ["upper right"])[0], own(PEOPLE[0], ["02", "05"]).mean(axis=0))


@pytest.mark.parametrize("saved", [{"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_a_file_as_a_spreadsheet_saves_it(tmp_path, saved):
    retyped = TABLE.assign(input=range(1, 6), ring=[2, 10, 10, 1, 1]).rename(columns=str.title)
    retyped[::-1].to_csv(path := tmp_path / "positions.csv", index=False, **saved)
    zones = vk.average_regions(PEOPLE[0], path, "zone", per_area=True)
    assert zones.names == ("Fovea", "near", "far")
    assert_allclose(own(zones, ["far"])[0], own(PEOPLE[0], ["04", "05"]).sum(axis=0) / 17.5)
    assert vk.average_regions(PEOPLE[0], path).names == ("ring 1", "ring 2", "ring 10")


@pytest.mark.parametrize(
    ("table", "by", "message"),
    [
        (TABLE[1:], "ring", "no position for 01"),
        (TABLE.iloc[[0, 1, 2, 3, 4, 4]], "ring", "two positions"),
        (TABLE.assign(x=np.nan), "ring", "must be numbers"),
        (TABLE.drop(columns="area"), "ring", "needs an area"),
        (TABLE, "zones", "Did you mean 'zone'"),
        ("north", "ring", "no file"),
    ],
)
def test_bad_positions(table, by, message):
    with pytest.raises((vk.InputError, FileNotFoundError), match=message):
        vk.average_regions(PEOPLE[0], table, by, per_area=True)


def test_a_frame_of_two_columns_gives_the_places_in_order():
    frame = pd.DataFrame({"x": [1.0, 2.0], "y": [3.0, 4.0]}, index=[7, 5])
    assert read_positions(frame, ["a", "b"]).to_numpy().tolist() == [[1, 3], [2, 4]]
    assert read_positions(frame, ["5", "7"]).to_numpy().tolist() == [[2, 4], [1, 3]]
