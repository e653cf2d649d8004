"""Volterra kernels of graded inputs: the fit, its refusals, and the binary reductions."""

import ast
import re
from itertools import combinations_with_replacement

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.systems import dense_fit, laid_out, make_raw, s_matrix, slice_steps

pytestmark = pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")


def signatures_with_repeats(n_inputs, memory, order):
    factors = [(i, d) for i in range(n_inputs) for d in range(memory)]
    return [
        tuple(tuple(d for j, d in chosen if j == i) for i in range(n_inputs))
        for k in range(order + 1)
        for chosen in combinations_with_replacement(factors, k)
        if not chosen or min(d for _, d in chosen) == 0
    ]


def graded(*levels, n_steps=600, seed=0, **options):
    rng = np.random.default_rng(seed)
    states = np.column_stack([rng.choice(choices, n_steps) for choices in levels])
    return vk.GradedStimulus(states, step=0.02, **options)


def fit(responses, stimulus, **options):
    raw = make_raw(responses, responses.shape[2] / stimulus.step)
    return vk.fit_kernels(raw, stimulus, coding="Volterra", **options)


def fit_noise(stimulus, **options):
    return fit(np.random.default_rng(0).standard_normal((1, len(stimulus), 2)), stimulus, **options)


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(1, 1, 4), (1, 3, 3), (2, 2, 2), (2, 2, 3), (3, 1, 2), (1, 9, 2)]),
    history=st.sampled_from(["unknown", "rest", "cyclic"]),
    chosen=st.sampled_from([1.0, 0.5]),
    n_points=st.sampled_from([1, 3]),
    lost=st.sampled_from([0.0, 0.1, 0.6]),
)
def test_the_fit_is_dense_least_squares(seed, shape, history, chosen, n_points, lost):
    rng, (n_inputs, memory, order) = np.random.default_rng(seed), shape
    states = rng.uniform(-0.5, 1.5, (600, n_inputs))
    stimulus = vk.GradedStimulus(states, step=0.02, trials=np.arange(600) // 200, history=history)
    bias, *others = signatures_with_repeats(n_inputs, memory, order)
    signatures = [bias, *(signature for signature in others if rng.random() < chosen)]
    responses = rng.standard_normal((2, 600, n_points))
    keep = rng.random((2, 600)) >= lost
    spoilt = np.where(keep[..., None], responses, np.nan)
    kernels = fit(spoilt, stimulus, memory=memory, slices=signatures)
    expected = dense_fit(responses, stimulus, signatures, memory, keep=keep)
    assert_allclose(laid_out(kernels, signatures), expected, atol=1e-9)


@pytest.mark.parametrize(
    "levels",
    [
        [0, 25, 50, 75, 100],
        [3, 6, 12, 25, 50, 100],
        [40, 45, 50, 55, 60],
        [46, 48, 50, 52, 54],
        [1e-4, 2e-4, 3e-4, 4e-4, 5e-4],
    ],
    ids=str,
)
def test_order_4_comes_back_from_awkward_levels(levels):
    stimulus = graded(levels, n_steps=3000, history="cyclic")
    signatures = signatures_with_repeats(1, 3, 4)
    matrix = s_matrix(stimulus, signatures, 3)[0]
    sizes = np.abs(matrix).max(axis=0)[:, None]
    shares = np.random.default_rng(1).standard_normal((len(sizes), 2))  # every kernel matters alike
    responses = (matrix @ (shares / sizes))[None]
    kernels = fit(responses, stimulus, memory=3, order=4)
    # For the levels 46 to 54, rounding alone gives up to 3e-7, by the order of the sums.
    assert_allclose(laid_out(kernels, signatures).reshape(-1, 2) * sizes, shares, atol=1e-6)
    assert_allclose(kernels.reconstruct(stimulus)["all"].data[0], responses.ravel(), atol=1e-10)


def test_fast_stimulation_returns_the_slices_of_the_system():
    rng = np.random.default_rng(0)
    signatures = [((), ()), ((0,), ()), ((0, 0), ()), ((0, 2), ()), ((1,), (0, 0))]
    slices = {s: rng.standard_normal(slice_steps(s, 5)) for s in signatures}
    stimulus = graded([-1, 0, 1, 2], [0, 1, 2, 3], n_steps=2000)
    raw = vk.VolterraSystem(slices, sfreq=50).record(stimulus)
    kernels = vk.fit_kernels(raw, stimulus, memory=5, order=3, coding="Volterra")
    assert sorted(kernels.signatures) == sorted(signatures_with_repeats(2, 5, 3))
    for signature in kernels.signatures:
        assert_allclose(kernels.get_slice(signature).data[0], slices.get(signature, 0), atol=1e-9)


def test_groups_and_slices_reconstruct_their_parts_at_new_levels():
    decay = 0.7 ** np.arange(5)
    parts = {
        "bias": {((), ()): 0.3},
        "input1": {((0,), ()): decay, ((0, 0), ()): -decay},
        "input2": {((), (0, 3)): decay},
        "mutual": {((2,), (0,)): 2 * decay},
    }
    whole = {signature: values for part in parts.values() for signature, values in part.items()}
    stimulus = graded([0, 0.5, 1], [0, 0.5, 1], history="rest")
    raw = vk.VolterraSystem(whole, sfreq=200).record(stimulus)
    kernels = vk.fit_kernels(raw, stimulus, memory=3, order=2, coding="Volterra")
    probe = graded([0.1, 0.35, 0.9], [0, 0.8], n_steps=12)
    for group, slices in (parts | {"all": whole}).items():
        expected = vk.VolterraSystem(slices, sfreq=200).respond(probe)
        assert_allclose(kernels.reconstruct(probe)[group].data[0], expected, atol=1e-10)
    linear = vk.VolterraSystem({((0,), ()): decay}, sfreq=200).respond(probe)
    by_slice = kernels.reconstruct(probe, slices=[((0,), ())])["all"]
    assert_allclose(by_slice.data[0], linear, atol=1e-10)


@given(seed=st.integers(0, 10**6), chosen=st.sampled_from([1.0, 0.3]))
@pytest.mark.parametrize(("coding", "rest", "active"), [("B01", 0, 1), ("B1m1", 1, -1)])
def test_a_reduction_is_the_system_at_two_levels(coding, rest, active, seed, chosen):
    rng = np.random.default_rng(seed)
    signatures = [s for s in signatures_with_repeats(2, 2, 4) if rng.random() < chosen]
    stimulus = vk.GradedStimulus(rng.standard_normal((300, 2)), step=0.02)
    kernels = fit_noise(stimulus, memory=2, slices=signatures)
    states = rng.integers(2, size=(60, 2))
    binary = vk.Stimulus(states, history="cyclic")
    levels = vk.GradedStimulus(np.where(states, active, rest), history="cyclic")
    reduced = kernels.to_coding(coding)
    assert all(len(set(delays)) == len(delays) for s in reduced.signatures for delays in s)
    expected = kernels.reconstruct(levels)["all"].data
    assert_allclose(reduced.reconstruct(binary)["all"].data, expected, atol=1e-10)


def test_mod_2_can_leave_a_shift_of_a_slice():
    kernels = fit_noise(graded([-1, 0, 1, 2]), memory=3, slices=[(0, 0, 1)])
    original = kernels.get_slice((0, 0, 1)).data[0]
    mod_2, two_for_1 = kernels.to_coding("B1m1"), kernels.to_coding("B01")
    assert mod_2.signatures == [((),), ((0,),)]
    assert_allclose(mod_2.get_slice((0,)).data[0], [0, 0, *original])
    assert two_for_1.signatures == [((),), ((0, 1),)]
    assert_allclose(two_for_1.get_slice((0, 1)).data[0], original)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_an_order_needs_one_level_more_than_itself(order):
    levels = 10.0 * np.arange(1, order + 2)
    assert fit_noise(graded(levels), memory=2, order=order).memory == 2
    message = rf"too few levels for order {order}: contrast shows {order} .* needs {order + 1}"
    with pytest.raises(vk.InputError, match=message) as refusal:
        fit_noise(graded(levels[:-1], names=["contrast"]), memory=2, order=order)
    assert order == 1 or f"order={order - 1} at memory=2" in str(refusal.value)


def test_levels_that_differ_by_rounding_are_one():
    with pytest.raises(vk.InputError, match=r"shows 2 \(0.1, 0.3\) and needs 3"):
        fit_noise(graded([0.1, 0.3, 0.1 + 0.2, float(np.float32(0.3))]), memory=2, order=2)


def test_a_binary_input_beside_a_graded_one_is_told_which_slices_work():
    stimulus = graded([0, 20, 80], [0, 1], names=["contrast", "mask"])
    with pytest.raises(vk.InputError, match=r"order 2: mask shows 2 \(0, 1\)") as refusal:
        fit_noise(stimulus, memory=2, order=2)
    slices = ast.literal_eval(re.search(r"slices=(\[.*\])", str(refusal.value))[1])
    kernels = fit_noise(stimulus, memory=2, slices=slices)
    assert set(signatures_with_repeats(2, 2, 2)) - set(kernels.signatures) == {((), (0, 0))}


def test_enough_levels_in_too_few_patterns_name_the_colliding_slices():
    staircase = vk.GradedStimulus(np.tile([0, 10, 20, 30], 50), step=0.02, history="cyclic")
    with pytest.raises(vk.InputError, match="collides with"):
        fit_noise(staircase, memory=3, order=2)
    twins = vk.GradedStimulus(graded([0, 1.5, 4]).states * [1, 2], step=0.02)
    with pytest.raises(
        vk.InputError, match=r"slice \(\(\), \(0,\)\) collides with \(\(0,\), \(\)\)"
    ):
        fit_noise(twins, memory=1, order=1)


def test_a_contrast_stepped_experiment_from_its_log_to_saved_kernels(tmp_path):
    contrasts = graded([0, 10, 30, 60, 100]).states[:, 0]
    rows = (f"{812.3 + 0.02 * n:.2f},{n // 200},{level:g}\n" for n, level in enumerate(contrasts))
    (tmp_path / "log.csv").write_text("onset,trial,contrast\n" + "".join(rows))
    system = vk.VolterraSystem({(0,): [2e-8, 1e-8], (0, 0): [-1e-10], (0, 3): [1e-10]}, sfreq=250)
    shown = vk.GradedStimulus(contrasts, onsets=1.2 + 0.02 * np.arange(600))
    raw = system.record(shown, gain=[1, -0.5])
    raw.set_annotations(mne.Annotations(shown.onsets[::200], 0, "start"))
    log = vk.read_stimulus_log(tmp_path / "log.csv", inputs=["contrast"], graded=True)
    stimulus = vk.align(raw, log, trigger="start")
    fitted = vk.fit_kernels(raw, stimulus, memory=2, order=2, coding="Volterra")
    fitted.save(tmp_path / "contrast-kernels.h5")
    kernels = vk.read_kernels(tmp_path / "contrast-kernels.h5")
    probe = vk.GradedStimulus([5, 80, 45], step=0.02, history="cyclic")
    predicted = kernels.reconstruct(probe)
    assert_allclose(predicted["all"].data[1], -0.5 * system.respond(probe), atol=1e-16)
    assert "contrast(0,0)" in [ax.get_title() for ax in kernels.plot().axes]
    assert predicted.plot().axes[0].get_title() == "Volterra"


def test_extrapolation_is_warned_of(tmp_path):
    levels = np.random.default_rng(0).choice([0.2, 0.3, 0.4], 60)
    stimulus = vk.GradedStimulus(levels, step=0.1, names=["contrast"])
    fitted = vk.fit_kernels(
        make_raw(levels[None] ** 2, 10.0), stimulus, memory=2, order=2, coding="Volterra"
    )
    fitted.save(tmp_path / "a-kernels.h5")
    kernels = vk.read_kernels(tmp_path / "a-kernels.h5")
    kernels.reconstruct(vk.GradedStimulus([0.2, 0.35, 0.4], history="cyclic"))
    with pytest.warns(RuntimeWarning, match="contrast at 0.5, which was shown from 0.2 to 0.4"):
        kernels.reconstruct(vk.GradedStimulus([0.2, 0.5], history="cyclic"))
    with pytest.warns(RuntimeWarning, match="contrast at 0,"):  # the rest before it
        kernels.reconstruct(vk.GradedStimulus([0.2, 0.4]))
    with pytest.warns(RuntimeWarning, match="reduction to B01 extrapolates"):
        kernels.to_coding("B01")
