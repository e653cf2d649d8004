"""What `assess_design` foretells, against simulated recordings and ranks found by hand."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import all_signatures, make_raw, s_matrix
from vepkernels.stimulus.design import noise, reach


def paper(**options):
    return vk.design_stimulus(2, memory=4, step=0.5, longest_trial=35, pause=0, **options)


def coin_flips():
    """An unbalanced log, for which no simple formula holds."""
    states = np.random.default_rng(1).random((400, 2)) < (0.3, 0.6)
    return vk.Stimulus(states, step=0.5, trials=np.arange(400) // 50)


def designed(n_inputs, model, **options):
    return vk.design_stimulus(n_inputs, step=0.5, **model, **options), model


def rms(values):
    return np.sqrt(np.mean(values**2))


def noise_ratios(stimulus, model, raw, sd, target=None):
    """Measured over predicted noise, for each row of the table, fitting noise alone."""
    table = vk.assess_design(stimulus, **model, noise=sd, target=target).to_data_frame()
    trial_starts = np.searchsorted(stimulus.trials, stimulus.trials)
    fitted = np.arange(len(stimulus)) - trial_starts >= model["memory"] - 1
    ratios = []
    for coding, rows in table.groupby("coding"):
        kernels = vk.fit_kernels(raw, stimulus, **model, coding=coding)
        measured = [rms(kernels.get_slice(signature).data) for signature in kernels.signatures]
        whole = vk.Stimulus if coding != "Volterra" else vk.GradedStimulus
        groups = kernels.reconstruct(target or whole(stimulus.states, step=stimulus.step))
        for group in rows.name[rows.kind == "group"]:
            data = groups[group].data
            steps = data.reshape(len(data), len(target or stimulus), -1)
            measured.append(rms(steps if target else steps[:, fitted]))
        ratios += list(measured / rows.noise)
    return np.array(ratios)


CASES = {
    "paper": lambda: (paper(repeats=2), {"memory": 4}),
    "paper, order 2": lambda: (paper(), {"memory": 4, "order": 2}),
    "own log, full": lambda: (coin_flips(), {"memory": 2}),
    "own log, order 2": lambda: (coin_flips(), {"memory": 3, "order": 2}),
    "without sub-signatures": lambda: (coin_flips(), {"memory": 3, "slices": [((0,), (1,))]}),
    "three inputs": lambda: designed(3, {"memory": 2}),
    "searched taps": lambda: designed(5, {"memory": 4, "order": 1}),
    "packets": lambda: designed(1, {"memory": 4}, packets=True),
    "levels": lambda: designed(2, {"memory": 2, "order": 2}, levels=[0, 0.2, 0.5, 1]),
}
FITS_NOISE = pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")


def white_noise(stimulus):
    """4,800 draws of each kernel, so that a measured SD is itself good to 1%."""
    data = 2e-5 * np.random.default_rng(0).standard_normal((8, len(stimulus), 600))
    return make_raw(data, 600 / stimulus.step)


@FITS_NOISE
@pytest.mark.parametrize("case", CASES)
def test_predicted_noise_agrees_with_simulation(case):
    stimulus, model = CASES[case]()
    ratios = noise_ratios(stimulus, model, white_noise(stimulus), 2e-5)
    print(f"{case}: {len(ratios)} values, {ratios.min():.3f} to {ratios.max():.3f}")
    np.testing.assert_allclose(ratios, 1, atol=0.05)


@FITS_NOISE
@pytest.mark.parametrize("order", [None, 2])
def test_predicted_noise_of_a_periodic_reconstruction(order):
    target = vk.Stimulus([[0, 0], [1, 1]], step=0.5, history="cyclic")
    stimulus = paper()
    model = {"memory": 4, "order": order}
    ratios = noise_ratios(stimulus, model, white_noise(stimulus), 2e-5, target)
    np.testing.assert_allclose(ratios, 1, atol=0.05)


@FITS_NOISE
@pytest.mark.parametrize("step", [0.5, 1 / 64])
def test_predicted_noise_in_real_eeg(shared, step):
    """Filtered EEG is close to independent between long steps, but not between short ones."""
    path = shared / "data" / "background-eeg" / "eeglab_data.set"
    eeg = mne.io.read_raw(path, preload=True, verbose="error").filter(1, 40).get_data()
    raw = make_raw(1e-5 * eeg / eeg.std(axis=1, keepdims=True), 128)
    stimulus = vk.design_stimulus(2, memory=4, step=step, repeats=round(0.5 / step))
    ratios = noise_ratios(stimulus, {"memory": 4, "order": 2}, raw, 1e-5)
    print(f"real EEG, step {step}: {np.percentile(ratios, [0, 50, 100]).round(2)}")
    assert (np.abs(np.log(ratios)).max() < np.log(1.5)) == (step == 0.5)


def test_noise_in_blocks_and_from_sampled_steps(monkeypatch):
    exact = vk.assess_design(coin_flips(), memory=3, order=2).to_data_frame().noise
    monkeypatch.setattr(noise, "_BLOCK", 5)
    np.testing.assert_allclose(
        vk.assess_design(coin_flips(), memory=3, order=2).to_data_frame().noise, exact
    )
    monkeypatch.setattr(noise, "_MOST_PRODUCTS", 0)
    sampled = vk.assess_design(coin_flips(), memory=3, order=2).to_data_frame().noise
    assert 0 < np.abs(sampled / exact - 1).max() < 0.05


def test_the_papers_design():
    stimulus = vk.design_stimulus(2, memory=4, step=0.5, longest_trial=35, repeats=6)
    found = vk.assess_design(stimulus, memory=4)
    assert found.duration == 24 * 33.5 + 23 * 2
    assert (found.n_steps, found.n_kernels, found.longest_memory) == (1536, 256, 4)
    slices = found.to_data_frame().query("kind == 'slice'")
    b01 = np.sqrt(2.0 ** slices.order.to_numpy(int) / 6)  # Appendix VII
    np.testing.assert_allclose(slices.noise, np.where(slices.coding == "B01", b01, 1536**-0.5))


def test_a_collision_is_named_and_fit_kernels_agrees():
    """With x^7 + x + 1, a step times the next is the step 7 later, so memory 8 is too long."""
    stimulus = vk.Stimulus(vk.m_sequence(7, polynomial=(7, 1, 0)), step=0.5, history="cyclic")
    slices = [(0,), (0, 1)]
    found = vk.assess_design(stimulus, memory=10, slices=slices)
    assert (found.determined, found.longest_memory) == (False, 7)
    assert found.collisions == [(((0, 1),), ((0,),))]
    assert found.to_data_frame().empty
    assert "At 8, slice ((0, 1),) collides with ((0,),)" in " ".join(found.notes)
    with pytest.raises(vk.InputError, match="collides"):
        vk.fit_kernels(make_raw(np.eye(1, 127, 50), 2), stimulus, memory=8, slices=slices)
    assert "leaves out" in vk.assess_design(stimulus, memory=10, order=1).notes[-1]
    assert len(vk.assess_design(stimulus, memory=7, order=1).notes) == 1


@pytest.mark.parametrize(("order", "asked"), [(1, 2), (2, 3), (2, 12), (None, 2), (None, 5)])
@pytest.mark.parametrize("make", [paper, coin_flips])
def test_longest_memory_is_where_the_rank_is_lost(make, order, asked):
    stimulus = make()
    found = vk.assess_design(stimulus, memory=asked, order=order)
    assert found.determined == (asked <= found.longest_memory)
    for memory in (found.longest_memory, found.longest_memory + 1):
        matrix, known = s_matrix(stimulus, all_signatures(2, memory, order), memory)
        is_full = known.any() and np.linalg.matrix_rank(matrix[known]) == matrix.shape[1]
        assert is_full == (memory == found.longest_memory)


def test_large_models_still_name_their_first_collision(monkeypatch):
    sequence = vk.m_sequence(9, polynomial=(9, 4, 0))
    taps = np.column_stack([np.roll(sequence, 17 * index) for index in range(24)])
    stimulus = vk.Stimulus(taps, step=0.1, history="cyclic")
    exact = vk.assess_design(stimulus, memory=10, order=1)
    monkeypatch.setattr(reach, "MOST_KERNELS", 10)
    quick = vk.assess_design(stimulus, memory=10, order=1)
    assert (exact.longest_memory, quick.longest_memory) == (17, 10)
    for found in (exact, quick):
        assert "At 18, slice input2(0) collides with input1(0)" in found.notes[0]
        assert "leaves out" in found.notes[1]


def test_rare_states_are_cautioned():
    states = np.random.default_rng(0).random(2000) < 0.05
    found = vk.assess_design(vk.Stimulus(states), memory=2)
    assert found.duration is None
    assert "times as noisy" in found.notes[-1]


def test_gold_codes(shared):
    stimulus = vk.read_stimulus_log(shared / "data" / "cvep-gold" / "sub-01_log.tsv")
    assert vk.assess_design(stimulus, memory=24, slices=[(0,), (0, 1)]).determined
    found = vk.assess_design(stimulus, memory=24, slices=[(0,), (0, 1), (0, 2)])
    assert [collision[0] for collision in found.collisions] == [((0, 2),)]
