"""Two-frequency stimuli and the names of their terms, against the spectra of simple systems."""

import re
from itertools import product

import numpy as np
import pytest

import vepkernels as vk
from vepkernels.stimulus.frequencies import fundamentals, name_terms, repeats


def test_each_input_keeps_its_period():
    stimulus = vk.periodic_stimulus(periods=[10, 8], step=0.1, n_cycles=1)
    assert stimulus.states[:10].T.tolist() == [[0] * 5 + [1] * 5, [0] * 4 + [1] * 4 + [0] * 2]
    peaks = np.abs(np.fft.rfft(stimulus.states - 0.5, axis=0)).argmax(axis=0)
    assert fundamentals(stimulus) == peaks.tolist() == [4, 5]
    assert fundamentals(vk.Stimulus([[0, 1, 1], [0, 0, 0], [0, 1, 0], [0, 0, 0]])) == [0, 2, 1]


def test_names_and_kinds():
    lines = {line.bin: (line.name, line.kind) for line in name_terms([7, 5], 40)}
    assert [lines[at] for at in (2, 3, 5, 12, 14, 24, 35, 40)] == [
        ("f1-f2", "mutual"),
        ("2f2-f1", "mutual"),
        ("f2", "self"),
        ("f1+f2", "mutual"),
        ("2f1", "self"),
        ("2f1+2f2", "mutual"),
        ("5f1", "ambiguous"),
        ("8f2", "self"),
    ]
    assert [line[1:3] for line in name_terms([0, 2], 4)] == [("f2", "self"), ("2f2", "self")]
    assert {line.kind for line in name_terms([1] * 500, 30)} == {"ambiguous"}


@pytest.mark.parametrize("rates", [(4, 5), (7, 5), (2, 3), (1, 6), (4, 5, 7)])
def test_an_additive_system_has_nothing_at_a_mutual_term(rates):
    waves = np.sin(2 * np.pi * np.outer(rates, np.arange(840) / 840))
    additive, interacting = np.exp(3 * waves).sum(axis=0), np.exp(3 * waves.sum(axis=0))
    bins = [line.bin for line in name_terms(rates, 100) if line.kind == "mutual"]
    assert bool(bins) == (1 not in rates)
    assert (np.abs(np.fft.rfft(additive))[bins] < 1e-9).all()
    assert (np.abs(np.fft.rfft(interacting))[[at for at in bins if at <= 4 * max(rates)]] > 1).all()


@pytest.mark.parametrize("rates", [(4, 5), (7, 5), (12, 10)])
def test_every_bin_of_two_inputs_has_its_term_of_lowest_order(rates):
    lowest = {}
    for m, n in sorted(product(range(-40, 41), repeat=2), key=lambda pair: sum(map(abs, pair))):
        lowest.setdefault(m * rates[0] + n * rates[1], abs(m) + abs(n))
    lines = name_terms(rates, 100)
    assert [line.bin for line in lines] == sorted(at for at in lowest if 0 < at <= 100)
    for line in (line for line in lines if line.kind == "mutual"):
        factors = re.findall(r"(-?)(\d*)f(\d)", line.name)
        multiples = {int(index) - 1: int(sign + (n or "1")) for sign, n, index in factors}
        assert sum(n * rates[index] for index, n in multiples.items()) == line.bin
        assert sum(map(abs, multiples.values())) == lowest[line.bin]


@pytest.mark.parametrize(
    ("periods", "shared"), [([4, 4], "f1 = f2"), ([8, 4], "f1 = f2-f1"), ([6, 4], "f1 = 3f1-f2|3f")]
)
def test_coinciding_terms_are_warned_of(periods, shared):
    with pytest.warns(RuntimeWarning, match=shared):
        vk.periodic_stimulus(periods=periods, step=0.1, n_cycles=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"cycle": [0, 1], "periods": [2]}, "either"),
        ({"periods": [0.5, 0.4]}, "in steps"),
        ({"periods": []}, "number of periods"),
        ({"periods": [9973, 9967]}, "the limit is"),
        ({"periods": [2], "n_cycles": 10**11}, "the limit is"),
        ({"periods": [2], "n_trials": 10**6}, "trials or more"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.periodic_stimulus(**{"step": 0.1, "n_cycles": 2} | options)


@pytest.mark.parametrize("duty", [0.2, 0.5, 0.7])
def test_flicker_that_is_rounded_to_frames_has_its_own_rate(duty):
    rates = [7, 8, 11, 12, 14, 15, 17]
    phases = (np.outer(np.arange(90), rates) / 90 + 0.301) % 1
    assert fundamentals(vk.Stimulus(phases < duty)) == rates
    assert fundamentals(vk.GradedStimulus(np.sin(2 * np.pi * phases))) == rates


def test_an_irregular_cycle_is_no_flicker():
    for states in (vk.m_sequence(5), [1, 0, 1, 0, 0, 0, 0], [1, 0, 0, 1, 1, 0]):
        assert fundamentals(vk.Stimulus(states)) == [1]


def test_no_term_is_mutual_where_rounded_flicker_responds_alone():
    """16 Hz on 90 Hz repeats twice a second, so it reaches every even frequency."""
    cycle = vk.Stimulus(np.outer(np.arange(90), [15, 16]) % 90 < 45)
    onsets = np.diff(cycle.states, axis=0, prepend=cycle.states[-1:]) == 1
    additive = np.abs(np.fft.rfft(onsets.sum(axis=1)))
    lines = {line.bin: line for line in name_terms(fundamentals(cycle), 45, repeats(cycle))}
    assert [lines[at][1:3] for at in (16, 31, 14)] == [
        ("f2", "self"),
        ("f1+f2", "mutual"),
        ("2f1-f2", "ambiguous"),
    ]
    assert additive[14] > 0.1
    assert additive[[at for at, line in lines.items() if line.kind == "mutual"]].max() < 1e-9
