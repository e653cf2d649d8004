"""
Real EEG: a mutual response in a P300 speller
=============================================

One person spelt words by attending to one letter of a 6 × 6 matrix, whose rows and columns flashed
one at a time. The two inputs are the attended row and the attended column. They never flash
together, but the second of two close flashes evokes a smaller P300. This is an interaction in
time, and not the interaction in space that the paper measures. Pairs of an unattended row and an
unattended column are the controls.

The EEG is data set IIb of BCI Competition II, recorded at the Wadsworth Center (Wolpaw, Schalk &
Krusienski). The files are in the folder ``data`` of the GitHub repository
``Ravi-ranjan1801/P300-BCI-Speller``. They have no licence, so you must give this script your own
copy. They state no gain either: 0.03 µV a unit is assumed.

.. image:: /images/speller.png
   :alt: The first-order and the mutual slices at Cz
"""

import argparse
import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.io import loadmat

import vepkernels as vk

WORDS = {
    "AAS010R01": "CAT",
    "AAS010R02": "DOG",
    "AAS011R01": "HAT",
    "AAS011R02": "HAT",
    "AAS012R03": "HAM",
    "AAS012R04": "PIE",
}
SFREQ, VOLTS_PER_UNIT, STEP, STEPS_PER_LETTER = 240, 0.03e-6, 0.175, 180
USUAL_EIGHT = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"]
SELF = [((0,), ()), ((), (0,))]
MUTUAL = [pair for delay in range(1, 5) for pair in [((0,), (delay,)), ((delay,), (0,))]]
MODEL = {"memory": 5, "slices": SELF + MUTUAL}


class Speller:
    """The six runs, unfiltered and with every artifact left in."""

    def __init__(self, folder: Path) -> None:
        lines = (folder / "eloc64.txt").read_text().splitlines()
        names = (line.split()[-1].strip(".") for line in lines if line)
        self.sensors = [name.upper().replace("Z", "z") for name in names]
        info = mne.create_info(self.sensors, SFREQ, "eeg")
        self.raws, self.flashes = [], []
        for run in WORDS:
            arrays = loadmat(folder / f"{run}.mat")
            starts = np.flatnonzero(np.diff(arrays["Flashing"].ravel().astype(int), prepend=0) > 0)
            self.raws.append(mne.io.RawArray(VOLTS_PER_UNIT * arrays["signal"].T, info))
            self.flashes.append((starts / SFREQ, arrays["StimulusCode"].ravel()[starts]))

    def stimuli(self, down: int = 0, right: int = 0) -> list[vk.Stimulus]:
        """The flashes of the row and the column that lie so far from the attended letter."""
        stimuli = []
        for word, (onsets, codes) in zip(WORDS.values(), self.flashes, strict=True):
            trials = np.arange(len(codes)) // STEPS_PER_LETTER
            row, column = np.divmod([ord(word[trial]) - ord("A") for trial in trials], 6)
            # Codes 1 to 6 are the columns, and 7 to 12 the rows.
            states = np.column_stack(
                [codes == 7 + (row + down) % 6, codes == 1 + (column + right) % 6]
            )
            stimuli.append(
                vk.Stimulus(
                    states,
                    step=STEP,
                    onsets=onsets,
                    trials=trials,
                    names=["row", "column"],
                    history="rest",
                )
            )
        return stimuli

    def p_value(self, down: int = 0, right: int = 0, picks: list[str] | None = None) -> float:
        run = self.raws, self.stimuli(down, right)
        return vk.interaction_test(*run, **MODEL, picks=picks, method="pooled", rng=0).p_value


def draw(kernels: vk.Kernels) -> plt.Figure:
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
    panels = {
        "One flash alone": (SELF, ["Row", "Column"]),
        "Change, 175 ms after the other": (MUTUAL[:2], ["Row", "Column"]),
        "Change, 350 ms after the other": (MUTUAL[2:4], ["Row", "Column"]),
    }
    for ax, (title, (signatures, labels)) in zip(axes, panels.items(), strict=True):
        for signature, label in zip(signatures, labels, strict=True):
            curve, band = kernels.get_slice(signature), kernels.confidence_band(signature)
            ax.plot(1e3 * curve.times, 1e6 * curve.data[0], label=label)
            ax.fill_between(1e3 * curve.times, *(1e6 * one.data[0] for one in band), alpha=0.2)
        ax.axhline(0, color="0.5", linewidth=0.5)
        ax.set(xlabel="Time after the flash (ms)", xlim=(0, 520))
        ax.set_title(title, fontsize=10)
    axes[0].set_ylabel("µV at Cz")
    axes[0].legend(frameon=False)
    figure.suptitle("Real EEG of a P300 speller: B01 slices with 95% bands")
    return figure


def main(data: Path, folder: Path) -> None:
    mne.set_log_level("error")
    for name in ["eloc64.txt", *(f"{run}.mat" for run in WORDS)]:
        if not (data / name).is_file():
            sys.exit(f"{data} does not hold {name}. --help says where to find it.")
    speller = Speller(data)
    print("Real EEG, recorded at the Wadsworth Center (BCI Competition II, data set IIb).")
    print(f"All 64 sensors: pooled p = {speller.p_value():.2g}.")
    print(f"The usual 8 sensors: pooled p = {speller.p_value(picks=USUAL_EIGHT):.2g}.")
    rng = np.random.default_rng(0)
    for count in (16, 32, 48):
        subsets = (rng.choice(speller.sensors, count, replace=False).tolist() for _ in range(6))
        largest = max(speller.p_value(picks=subset) for subset in subsets)
        print(f"Six random sets of {count} sensors: the largest p is {largest:.2g}.")
    controls = np.array([speller.p_value(*away) for away in product(range(1, 6), repeat=2)])
    print(f"Unattended pairs: {np.sum(controls <= 0.05)} of {len(controls)} reach p ≤ 0.05.")
    kernels = vk.fit_kernels(speller.raws, speller.stimuli(), **MODEL, picks="Cz", errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    draw(kernels).savefig(folder / "speller.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder with your copy of the .mat files")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("vepkernels-speller"), help="where to write"
    )
    arguments = parser.parse_args()
    main(arguments.data, arguments.folder)
