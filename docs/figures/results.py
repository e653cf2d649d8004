"""Draw the README's panel, the trace array of docs/multifocal.md, and the report's pictures.

Those need Playwright and Chromium.

python docs/figures/results.py vepkernels-demo vepkernels-multifocal vepkernels-results
"""

import shutil
import sys
from pathlib import Path

import mne
from playwright.sync_api import sync_playwright

import vepkernels as vk

IMAGES = Path(__file__).parents[1] / "images"


def draw_panel(demo):
    raw = mne.io.read_raw(demo / "data/no-gap_both-regions_raw.fif")
    log = vk.read_stimulus_log(demo / "data/no-gap_both-regions.tsv")
    measured = vk.average_cycles(raw, vk.align(raw, log, trigger="DIN4"), reject={"eeg": 60e-6})
    cycle = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
    predicted = vk.read_kernels(demo / "no-gap-kernels.h5").reconstruct(cycle)
    return vk.compare(predicted, measured).plot(show=False)


def draw_trace_array(folder):
    eyes = (vk.read_kernels(folder / f"vep/{eye}-eye-kernels.h5") for eye in ("left", "right"))
    compared = vk.compare_inputs(*eyes, derived=True, rng=0)
    return compared.plot(folder / "vep/positions.tsv", names=("left eye", "right eye"), show=False)


def photograph_reports(demo, first):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto((demo / "report.html").resolve().as_uri())
        page.wait_for_selector(".vk-row")
        page.screenshot(path=IMAGES / "report.png")
        page.set_viewport_size({"width": 1366, "height": 1100})
        page.click(".vk-row button[title=mutual]")
        page.locator(".vk").screenshot(path=IMAGES / "explorer.png")
        page.goto((first / "report.html").resolve().as_uri())
        area = {"x": 235, "y": 90, "width": 1130, "height": 450}
        page.screenshot(path=IMAGES / "first_report.png", clip=area)


if __name__ == "__main__":
    mne.set_log_level("warning")
    demo, multifocal, first = map(Path, sys.argv[1:])
    draw_panel(demo).savefig(IMAGES / "panel.png", dpi=90)
    draw_trace_array(multifocal).savefig(IMAGES / "multifocal.png", dpi=80)
    photograph_reports(demo, first)
