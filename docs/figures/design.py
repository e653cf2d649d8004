"""Draw the pictures of docs/design.md and stimuli/README.md: python docs/figures/design.py."""

import runpy
from pathlib import Path

import numpy as np

import vepkernels as vk
from vepkernels.viz.style import GUIDE, SERIES, new_figure

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"


def draw_trial(axes, stimulus):
    states = stimulus.states[stimulus.trials == 1]
    edges = np.arange(len(states) + 1) * stimulus.step
    axes.axvspan(0, 3 * stimulus.step, color=GUIDE, linewidth=0)
    axes.text(0.1, 2.75, "run-up")
    for values, base, color in zip(states.T, (1.5, 0), SERIES, strict=False):
        axes.stairs(values + base, edges, baseline=None, color=color, linewidth=1.2)
    axes.set_yticks([2, 0.5], stimulus.names)
    axes.set(xlabel="Time (s)", xlim=(0, edges[-1]), ylim=(-0.2, 3.3))
    axes.set_title("The first of 24 trials: the background is the figure, 4 steps later")


def draw_noise(by_order, by_group, stimulus):
    for order, label, style in ((None, "full model", "o-"), (2, "order 2", "s--")):
        table = vk.assess_design(stimulus, memory=4, order=order).to_data_frame()
        for color, (coding, rows) in zip(SERIES[2:0:-1], table.groupby("coding"), strict=True):
            look = {"color": color, "label": f"{coding}, {label}"}
            look |= {"markerfacecolor": "none", "markersize": 8} if order else {"markersize": 4}
            slices = rows[rows.kind == "slice"].groupby("order").noise.max()
            by_order.semilogy(slices.index, slices, style, **look)
            groups = rows[rows.kind == "group"]
            by_group.semilogy(groups.name, groups.noise, style[0], **look)
    by_order.set(xlabel="Order of the slice", ylabel="Noise / recording noise", title="Slices")
    by_order.set_yticks([0.03, 0.1, 0.3, 1, 3], ["0.03", "0.1", "0.3", "1", "3"])
    by_group.set(title="Group reconstructions", xlim=(-0.5, 4.5))
    by_group.legend(loc="upper center", ncols=2)


def draw_design():
    stimulus = vk.read_stimulus_log(ROOT / "stimuli" / "m_sequence.csv", verbose=False)
    with new_figure(8, 4.8, show=False, layout="constrained") as figure:
        top, bottom = figure.subfigures(2, height_ratios=(1, 1.8))
        draw_trial(top.subplots(), stimulus)
        draw_noise(*bottom.subplots(1, 2, sharey=True), stimulus)
        figure.savefig(IMAGES / "design.png", dpi=100)


def draw_textures():
    make_textures = runpy.run_path(str(ROOT / "stimuli" / "texture.py"))["make_textures"]
    with new_figure(8, 4.3, show=False, layout="constrained") as figure:
        for row, gap in zip(figure.subplots(2, 4), (0, 0.25), strict=True):
            textures = make_textures(20, gap)
            for axes, state in zip(row, [(0, 0), (1, 0), (1, 1), (0, 1)], strict=True):
                axes.imshow(textures[state], cmap="gray", vmin=-1, vmax=1)
                axes.set(xticks=[], yticks=[], title="figure {}, background {}".format(*state))
            row[0].set_ylabel(f"gap {gap}°")
        figure.savefig(IMAGES / "design_textures.png", dpi=100)


if __name__ == "__main__":
    draw_design()
    draw_textures()
