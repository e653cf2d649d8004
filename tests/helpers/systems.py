"""Known systems and a slow, obviously right fit, written without the package's own maths."""

from itertools import combinations

import mne
import numpy as np
from scipy.signal import max_len_seq

import vepkernels as vk


def extended_sequence(order):
    """An m-sequence with one more 0 in its longest run of zeros."""
    text = "".join(map(str, max_len_seq(order)[0]))
    start = (text * 2).index("0" * (order - 1))
    return np.array(list("0" + text[start:] + text[:start]), int)


def two_taps(order=8, lag=4):
    sequence = extended_sequence(order)
    return np.column_stack([sequence, np.roll(sequence, lag)])


def all_signatures(n_inputs, memory, order=None):
    factors = [(i, d) for i in range(n_inputs) for d in range(memory)]
    orders = range((len(factors) if order is None else order) + 1)
    return [
        tuple(tuple(d for j, d in chosen if j == i) for i in range(n_inputs))
        for k in orders
        for chosen in combinations(factors, k)
        if not chosen or min(d for _, d in chosen) == 0
    ]


def slice_steps(signature, memory):
    delays = [d for part in signature for d in part]
    return memory - max(delays) if delays else 1


def s_matrix(stimulus, signatures, memory, coding="B01"):
    """The S-matrix, and which of its rows have a known history."""
    rows, known = [], []
    edges = np.flatnonzero(stimulus.trials[1:] != stimulus.trials[:-1]) + 1
    for states in np.split(stimulus.states.astype(float), edges):
        t = np.arange(len(states))
        columns = []
        for signature in signatures:
            for shift in range(slice_steps(signature, memory)):
                column = np.ones(len(t))
                for i, delays in enumerate(signature):
                    for d in delays:
                        x = states[(t - d - shift) % len(t), i]
                        if stimulus.history != "cyclic":
                            x = np.where(t - d - shift >= 0, x, 0)
                        column = column * (1 - 2 * x if coding == "B1m1" else x)
                columns.append(column)
        rows.append(np.column_stack(columns))
        known.append((t >= memory - 1) | (stimulus.history != "unknown"))
    return np.vstack(rows), np.concatenate(known)


def dense_fit(responses, stimulus, signatures, memory, coding="B01", keep=None):
    """Least squares on responses (channels, steps, points): (channels, kernels * points)."""
    matrix, known = s_matrix(stimulus, signatures, memory, coding)
    keep = np.ones(responses.shape[:2], bool) if keep is None else keep
    return np.array(
        [
            np.linalg.lstsq(matrix[known & kept], values[known & kept], rcond=None)[0].ravel()
            for values, kept in zip(responses, keep, strict=True)
        ]
    )


def laid_out(kernels, signatures):
    """Slices end to end: (channels, kernels * points)."""
    return np.hstack([kernels.get_slice(signature).data for signature in signatures])


def make_raw(data, sfreq, names=None, first_samp=0):
    """A Raw from (channels, samples) or (channels, steps, points)."""
    info = mne.create_info(names or [f"E{n + 1}" for n in range(len(data))], sfreq, "eeg")
    return mne.io.RawArray(data.reshape(len(data), -1).copy(), info, first_samp, verbose="error")


class KnownSystem:
    """Random B01 slices of a few microvolts."""

    def __init__(self, n_inputs=2, memory=4, order=None, n_channels=3, n_points=5, seed=0):
        self.memory = memory
        self.signatures = all_signatures(n_inputs, memory, order)
        n_kernels = sum(slice_steps(signature, memory) for signature in self.signatures)
        shape = (n_channels, n_kernels, n_points)
        self.kernels = 1e-6 * np.random.default_rng(seed).standard_normal(shape)

    def respond(self, stimulus):
        """(channels, steps, points); an unknown history is rest."""
        return s_matrix(stimulus, self.signatures, self.memory)[0] @ self.kernels

    def record(self, stimulus, **options):
        """A Raw in which the steps follow each other from the first sample."""
        return make_raw(self.respond(stimulus), self.kernels.shape[2] / stimulus.step, **options)

    def error(self, fitted):
        """Per channel, the largest error as a share of the largest kernel value."""
        truth = self.kernels.reshape(len(self.kernels), -1)
        found = laid_out(fitted.to_coding("B01"), self.signatures)
        return np.abs(found - truth).max(axis=1) / np.abs(truth).max()


def paper_stimulus(passes=1, step=0.05, **options):
    """Passes of four quarters of the order-8 design, each trial with three steps of run-up."""
    states = two_taps()
    rows = np.concatenate([np.arange(64 * q - 3, 64 * q + 64) for q in list(range(4)) * passes])
    trials = np.repeat(np.arange(4 * passes), 67)
    return vk.Stimulus(states[rows], step=step, trials=trials, **options)
