"""Draw the pictures of docs/guide.md and docs/volterra.md: python docs/figures/guide.py."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

import vepkernels as vk
from vepkernels.app.paper import boundaries, codings, noise
from vepkernels.app.paper.bench import SFREQ, binary, decay, fit_b01, predicted
from vepkernels.app.paper.exhibit import inputs, panels, same_scale, trace

DOCS = Path(__file__).parents[1]
WIDTH = 10


def draw_slices():
    system = vk.LNSystem(decay(30, 6) / decay(30, 6).sum(), k=0.3, sfreq=SFREQ)
    kernels = fit_b01(system, 1, 4, WIDTH)
    shown = {"One step": [0, 1, 0, 0, 0, 0], "Two steps": [0, 1, 1, 0, 0, 0]}
    parts = {
        "A copy of slice (0) for each step, added up": [(0,)],
        "Slice (0,1), for each adjacent pair": [(0, 1)],
        "Their sum (black) is the response (blue)": [(0,), (0, 1)],
    }
    with panels(4, 2) as (figure, axes):
        for column, (title, states) in zip(axes.T, shown.items(), strict=True):
            stimulus = binary(states, WIDTH)
            inputs(column[0], title, stimulus.states, WIDTH)
            for ax, (label, used) in zip(column[1:], parts.items(), strict=True):
                trace(
                    ax, label, predicted(kernels, stimulus, *used), system.respond(stimulus), WIDTH
                )
        same_scale(axes[1:].flat)
    return figure


def draw_volterra_example():
    page, names = (DOCS / "volterra.md").read_text(encoding="utf-8"), {}
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names["gallery"]


if __name__ == "__main__":
    mne.set_log_level("warning")
    pictures = {
        "guide_slices": draw_slices(),
        "guide_groups": codings.expansive().figure,
        "guide_crossing": boundaries.slow_slices().figure,
        "guide_noise": noise.kernel_noise().figure,
        "volterra_slices": draw_volterra_example(),
    }
    for name, picture in pictures.items():
        picture.savefig(DOCS / "images" / f"{name}.png", dpi=90)
