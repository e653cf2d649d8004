"""A refusal names its true cause."""

import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw


def test_inputs_that_are_never_on_together_do_not_collide():
    code = np.random.default_rng(0).integers(0, 4, 600)
    stimulus = vk.Stimulus(np.c_[code == 1, code == 2], step=0.1, names=["left", "right"])
    raw = make_raw(np.random.default_rng(1).normal(size=(1, 6100)), 100.0)
    with pytest.raises(vk.InputError, match="left is never on together with right") as refusal:
        vk.fit_kernels(raw, stimulus, memory=3, order=2)
    assert "collides" not in str(refusal.value)


def test_text_is_no_truth_value():
    with pytest.raises(vk.InputError, match="paired"):
        vk.phasor_test([1, 1j, 2], [0, 1, 3j], paired="False")
