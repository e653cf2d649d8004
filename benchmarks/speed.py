"""Time fit_kernels beside its peers, in one process and on the same simulated data.

    python benchmarks/speed.py [paper] [fast] [multifocal]

Each peer's answer is checked against ours before anything is timed. Times are the best of
several runs; peak memory is what NumPy allocates during one more run, beyond the data.
Needs the `benchmark` extra.
"""

import os
import platform
import sys
import time
import tracemalloc
from collections.abc import Callable

import mne
import numpy as np
from mtrf.model import TRF

import vepkernels as vk

mne.set_log_level("error")
RNG = np.random.default_rng(0)


def best_time(work: Callable[[], object], seconds: float = 1.5) -> float:
    times: list[float] = []
    while sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def race(case, peer_name, raw, ours, peer, difference, tolerance=1e-8):
    """Print one row. ``difference`` is the largest between the answers, over their size."""
    if not difference < tolerance:
        sys.exit(f"{case}: our answer and {peer_name}'s differ by {difference:.2g}.")
    data = raw.get_data()
    # They take turns, so that a busy spell of the machine does not fall on one alone.
    rounds = [[best_time(work) for work in (ours, peer, data.copy)] for _ in range(3)]
    ours_time, peer_time, copy_time = np.min(rounds, axis=0)
    print(
        f"| {case} | {peer_name} | {peer_time / ours_time:.2f} | {ours_time / copy_time:.1f} "
        f"| {ours_time:.3f} / {peer_time:.3f} | {peak_megabytes(ours):.0f} / "
        f"{peak_megabytes(peer):.0f} | {difference:.0e} |",
        flush=True,
    )


def apart(ours: np.ndarray, theirs: np.ndarray) -> float:
    return np.abs(ours - theirs).max() / np.abs(ours).max()


def simulate(states, n_channels, n_points, sfreq):
    """White noise plus a response to the first input."""
    data = RNG.standard_normal((n_channels, len(states), n_points))
    data += states[:, :1] * RNG.standard_normal((n_channels, 1, n_points))
    info = mne.create_info(n_channels, sfreq, "eeg")
    return mne.io.RawArray(1e-6 * data.reshape(n_channels, -1), info)


def product(states, signature, shift=0, cyclic=False):
    """One column of the B01 S-matrix."""
    column = np.ones(len(states))
    for index, delays in enumerate(signature):
        for delay in delays:
            column *= np.roll(states[:, index], delay + shift)
            if not cyclic:
                column[: delay + shift] = 0
    return column


def s_matrix(states, kernels, cyclic=False):
    columns = [
        product(states, signature, shift, cyclic)
        for signature in kernels.signatures
        for shift in range(round(kernels.get_slice(signature).times[-1] // kernels.step) + 1)
    ]
    return np.array(columns).T


def end_to_end(kernels):
    return np.hstack([kernels.get_slice(signature).data for signature in kernels.signatures])


def paper():
    sequence = vk.m_sequence(8, extended=True)
    states = np.tile(np.column_stack([sequence, np.roll(sequence, 4)]), (6, 1))
    stimulus = vk.Stimulus(states, step=0.5, history="rest")
    raw = simulate(states, 128, 216, 432.0)

    def second_order():
        return vk.fit_kernels(raw, stimulus, memory=4, order=2)

    kernels = second_order()
    names = [str(signature) for signature in kernels.signatures]
    events = np.column_stack([216 * np.arange(1536), np.tile([0, 1], (1536, 1))])
    ends = {str(s): kernels.get_slice(s).times[-1] for s in kernels.signatures}
    covariates = {str(s): product(states, s) for s in kernels.signatures[1:]}

    def regression():
        return mne.stats.linear_regression_raw(
            raw, events, {names[0]: 1}, tmin=0.0, tmax=ends, covariates=covariates
        )

    evokeds = regression()
    difference = apart(end_to_end(kernels), np.hstack([evokeds[name].data for name in names]))
    race("Paper, order 2", "`linear_regression_raw`", raw, second_order, regression, difference)

    def full():
        return vk.fit_kernels(raw, stimulus, memory=4)

    matrix, steps = s_matrix(states, full()), raw.get_data().reshape(128, 1536, 216)

    def pseudoinverse():
        return np.linalg.pinv(matrix) @ steps

    difference = apart(end_to_end(full()), pseudoinverse().reshape(128, -1))
    race("Paper, full model", "`pinv(S) @ data`", raw, full, pseudoinverse, difference)

    lost = RNG.random((128, 1536)) < 0.1
    matrix = s_matrix(states, kernels)
    expected = [
        np.linalg.lstsq(matrix[~gone], y[~gone])[0] for y, gone in zip(steps, lost, strict=True)
    ]
    for how, value, reject in [("NaNs", np.nan, None), ("`reject`", 1.0, {"eeg": 1e-4})]:
        steps[lost, 100] = value
        spoilt = mne.io.RawArray(steps.reshape(128, -1), raw.info)

        def per_sensor(spoilt=spoilt, reject=reject):
            return vk.fit_kernels(spoilt, stimulus, memory=4, order=2, reject=reject)

        difference = apart(end_to_end(per_sensor()), np.reshape(expected, (128, -1)))
        case = f"Paper, order 2, 10% lost per sensor to {how}"
        race(case, "our clean fit", raw, per_sensor, second_order, difference)


def fast():
    states = RNG.integers(0, 2, (36_000, 1))
    states[:30] = states[-30:] = 0  # the peers pad the ends, each in its own way
    stimulus = vk.Stimulus(states, step=1 / 60, history="rest")
    raw = simulate(states, 64, 8, 480.0)
    slices = [((0,),), ((0, 1),), ((0, 2),)]

    def ours(inst=raw):
        return vk.fit_kernels(inst, stimulus, memory=24, slices=slices)

    # The peers give every slice 24 steps and have one constant for a bias, so the models differ
    # a little. The answers are compared on noise-free data that both models hold exactly.
    trains = np.zeros((raw.n_times, 3))
    trains[::8] = np.column_stack([product(states, signature) for signature in slices])
    truth = 1e-6 * RNG.standard_normal((3, 22 * 8))
    exact = sum(np.convolve(x, h)[: raw.n_times] for x, h in zip(trains.T, truth, strict=True))
    kernels = ours(mne.io.RawArray(exact[None], mne.create_info(1, 480.0, "eeg")))
    found = np.array([kernels.get_slice(signature).data[0, : 22 * 8] for signature in slices])
    samples = np.ascontiguousarray(raw.get_data().T)

    def receptive_field(responses=samples):
        model = mne.decoding.ReceptiveField(0, 191 / 480, 480.0, estimator=0.0)
        return model.fit(trains, responses).coef_[0]

    def mtrfpy(responses=samples):
        model = TRF()
        model.train(trains, responses, 480, 0, 191 / 480, 0.0, verbose=False)
        return model.weights[..., 0] / 480

    for name, peer in [("`ReceptiveField`", receptive_field), ("mTRFpy", mtrfpy)]:
        difference = apart(found, peer(exact[:, None])[:, : 22 * 8])
        race("Fast code", name, raw, ours, peer, difference, tolerance=1e-2)


def multifocal():
    for extended in (False, True):
        sequence = vk.m_sequence(15, extended=extended)
        states = np.column_stack([np.roll(sequence, 512 * index) for index in range(60)])
        stimulus = vk.Stimulus(states, step=1 / 75, history="cyclic")
        raw = simulate(states, 8, 16, 1200.0)

        def ours(raw=raw, stimulus=stimulus):
            return vk.fit_kernels(raw, stimulus, memory=38, order=1)

        # The peer is spared building its matrix.
        matrix = s_matrix(states, ours(), cyclic=True)
        steps = raw.get_data().reshape(8, -1, 16).transpose(1, 0, 2).reshape(len(states), -1)

        def normal_equations(matrix=matrix, steps=steps):
            return np.linalg.solve(matrix.T @ matrix, matrix.T @ steps)

        theirs = normal_equations().reshape(-1, 8, 16).transpose(1, 0, 2).reshape(8, -1)
        case = f"Multifocal, {'extended' if extended else 'plain'}"
        race(
            case, "normal equations", raw, ours, normal_equations, apart(end_to_end(ours()), theirs)
        )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (paper, fast, multifocal)}
    print(platform.machine(), f"{os.cpu_count()} cores, NumPy {np.__version__}")
    print("| Case | Peer | Times faster | Copies of the data | Seconds | Peak MB | Difference |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[1:] or cases:
        cases[name]()
