import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw, paper_stimulus

SYSTEM = KnownSystem(order=2, n_points=50)
CYCLE = vk.Stimulus([[0, 0], [1, 1]], step=0.5, history="cyclic")
PERIODIC = vk.Stimulus(np.tile(CYCLE.states, (60, 1)), step=0.5, trials=np.arange(120) // 20)
STEADY = SYSTEM.respond(CYCLE).reshape(3, -1)


@pytest.fixture(scope="module")
def kernels():
    stimulus = paper_stimulus(step=0.5)
    return vk.fit_kernels(SYSTEM.record(stimulus), stimulus, memory=4, order=2)


def noisy(size, seed=0):
    clean = SYSTEM.respond(PERIODIC)
    return make_raw(clean + size * np.random.default_rng(seed).standard_normal(clean.shape), 100.0)


@pytest.mark.parametrize(("memory", "n_cycles"), [(None, 48), (4, 48), (6, 42)])
def test_the_average_is_the_steady_response(memory, n_cycles):
    measured = vk.average_cycles(SYSTEM.record(PERIODIC), PERIODIC, memory=memory)
    assert_allclose(measured.data, STEADY, atol=1e-18)
    assert measured.nave == n_cycles


def test_spoilt_steps_are_left_out_of_the_average():
    data = SYSTEM.respond(PERIODIC)
    data[0, 10:13, 5] = 1e-3
    data[1, 1::2] = np.nan
    with pytest.warns(RuntimeWarning, match="E2; marked as bad"):
        measured = vk.average_cycles(make_raw(data, 100.0), PERIODIC, reject={"eeg": 1e-4})
    assert_allclose(measured.data[[0, 2]], STEADY[[0, 2]], atol=1e-18)


def test_what_is_not_one_periodic_condition_is_refused():
    with pytest.raises(vk.InputError, match="not periodic"):
        vk.average_cycles(SYSTEM.record(paper_stimulus()), paper_stimulus())
    states = PERIODIC.states.copy()
    states[20:40] = 1 - states[20:40]
    with pytest.raises(vk.InputError, match="Trial 1 does not repeat"):
        vk.average_cycles(noisy(0), vk.Stimulus(states, step=0.5, trials=PERIODIC.trials))


def test_scores_against_direct_formulas(kernels):
    measured = vk.average_cycles(noisy(2e-5), PERIODIC)
    scores = vk.compare(kernels.reconstruct(CYCLE), measured).to_data_frame()
    error = measured.data - STEADY
    assert scores["ch_name"].tolist() == ["E1", "E2", "E3"]
    assert_allclose(scores["r"], np.diag(np.corrcoef(measured.data, STEADY), 3))
    assert_allclose(scores["explained_variance"], 1 - error.var(1) / measured.data.var(1))
    assert_allclose(scores["rmse"], np.sqrt((error**2).mean(1)))


def test_the_true_response_scores_the_attainable_r(kernels):
    truth = kernels.reconstruct(CYCLE)
    tables = [
        vk.compare(truth, vk.average_cycles(noisy(2.5e-5, seed), PERIODIC)).to_data_frame()
        for seed in range(60)
    ]
    r, attainable = (np.mean([table[key] for table in tables]) for key in ("r", "attainable_r"))
    assert r < 0.85
    assert attainable == pytest.approx(r, abs=0.03)


def test_reliability_follows_the_sensors_and_not_changed_data(kernels):
    truth, measured = kernels.reconstruct(CYCLE), vk.average_cycles(noisy(2e-5), PERIODIC)
    whole = vk.compare(truth, measured).to_data_frame()["split_half_r"]
    picked = vk.compare(truth, measured.copy().pick(["E3", "E1"])).to_data_frame()["split_half_r"]
    assert_allclose(picked, whole[[0, 2]])
    changed = vk.compare(truth, measured.set_eeg_reference("average")).to_data_frame()
    assert changed["split_half_r"].isna().all()


def test_a_flat_sensor_scores_nothing(kernels):
    measured = mne.EvokedArray(STEADY * [[1], [0], [1]], kernels.info)
    scores = vk.compare(kernels.reconstruct(CYCLE), measured).to_data_frame()
    assert scores["r"].isna().tolist() == [False, True, False]


def test_mismatched_cycles_do_not_pass_in_silence(kernels):
    measured = vk.average_cycles(noisy(0), PERIODIC)
    with pytest.raises(vk.InputError, match="one cycle"):
        vk.compare(kernels.reconstruct(PERIODIC), measured)
    with pytest.warns(RuntimeWarning, match="another phase"):
        vk.compare(kernels.reconstruct(vk.Stimulus([[1, 1], [0, 0]], history="cyclic")), measured)
    with pytest.warns(RuntimeWarning, match="starts from rest"):
        vk.compare(kernels.reconstruct(vk.Stimulus(CYCLE.states)), measured)


@pytest.mark.parametrize(("subject", "reference"), [("01", 0.725), ("02", 0.470)])
def test_held_out_gold_codes(shared, subject, reference):
    epochs = mne.read_epochs(shared / "data" / "cvep-gold" / f"sub-{subject}-epo.fif")

    def trials_of(codes):
        log = shared / "data" / "cvep-gold" / f"sub-{subject}_log.tsv"
        stimulus = vk.read_stimulus_log(log, rows={"code": list(codes)})
        return epochs[[f"code{code:02}" for code in codes]], stimulus

    kernels = vk.fit_kernels(*trials_of(range(1, 13)), memory=24, slices=[(0,), (0, 1)])
    scores = []
    for code in range(13, 21):
        inst, stimulus = trials_of([code])
        predicted = kernels.reconstruct(vk.Stimulus(stimulus.states[:126], history="cyclic"))
        table = vk.compare(predicted, vk.average_cycles(inst, stimulus)).to_data_frame()
        scores.append(table.set_index("ch_name").loc["Oz", "r"])
    assert np.mean(scores) == pytest.approx(reference, abs=0.003)
