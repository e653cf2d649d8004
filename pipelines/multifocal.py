"""
A multifocal ERG and VEP of two eyes
====================================

This script simulates an ERG of 61 hexagons, in which the left eye has lost its centre, and a VEP of
60 sectors, in which the left eye has a weak quadrant and a late one. For each it writes the files
that a lab would have, and runs ``multifocal_erg.toml`` or ``multifocal_vep.toml`` on them. Then it
draws some of the reports' figures from Python. All the data are simulated.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter, oaconvolve

import vepkernels as vk

HERE = Path(sys.argv[0]).parent
FRAME_RATE = 75
# The latency, width and height of each peak.
ERG_PEAKS = [(0.016, 0.004, -0.55), (0.03, 0.005, 1.0), (0.046, 0.007, -0.55)]
VEP_PEAKS = [(0.075, 0.012, -0.6), (0.105, 0.015, 1.0), (0.16, 0.025, -0.4)]


def table_of(places: np.ndarray, prefix: str, **columns: np.ndarray) -> pd.DataFrame:
    names = [f"{prefix}{number:02}" for number in range(1, len(places) + 1)]
    return pd.DataFrame({"input": names, "x": places.real, "y": places.imag, **columns})


def hexagons() -> pd.DataFrame:
    """A honeycomb of 61 cells that grow from the centre outwards, in degrees."""
    q, r = np.mgrid[-4:5, -4:5].reshape(2, -1)
    ring = np.max(np.abs([q, r, q + r]), axis=0)
    chosen = np.argsort(ring, kind="stable")[:61]
    cells = (q + r * np.exp(1j * np.pi / 3))[chosen]
    stretch = 3.4 + 0.45 * np.abs(cells)
    areas = np.sqrt(3) / 2 * stretch * (stretch + 0.45 * np.abs(cells))
    return table_of(cells * stretch, "h", area=areas, ring=ring[chosen] + 1)


def dartboard() -> pd.DataFrame:
    """Six rings of sectors at their true eccentricities, in degrees."""
    rings = zip((0.6, 1.8, 3.8, 7.1, 12, 18.5), (6, 6, 12, 12, 12, 12), strict=True)
    places = [radius * np.exp(2j * np.pi * (np.arange(n) + 0.5) / n) for radius, n in rings]
    return table_of(1j * np.concatenate(places), "s")


def respond(
    drive: np.ndarray, peaks: list, gains: np.ndarray, delays: np.ndarray, sfreq: int
) -> np.ndarray:
    """The sum over inputs. drive is (frames, inputs), and gains are (sensors, inputs)."""
    times = np.arange(0, 0.3, 1 / sfreq) - delays[:, None]
    waves = sum(height * np.exp(-0.5 * ((times - at) / width) ** 2) for at, width, height in peaks)
    pulses = np.kron(drive.T, np.eye(sfreq // FRAME_RATE)[0])
    return gains @ oaconvolve(pulses, waves, axes=1)[:, : pulses.shape[1]]


def save(data: np.ndarray, names: list[str], sfreq: int, noise: float, path: Path) -> None:
    """Add noise that is strongest at low frequencies, and other for each file."""
    white = np.random.default_rng(list(path.name.encode())).standard_normal(data.shape)
    coloured = lfilter([0.6], [1, -0.8], white)
    info = mne.create_info(names, sfreq, "eeg")
    mne.io.RawArray(data + noise * coloured, info, verbose="error").save(path, verbose="error")


def simulate_erg(stimulus: vk.Stimulus, cells: pd.DataFrame, folder: Path) -> None:
    """A flash evokes less just after another, which gives a K2.1."""
    drive = stimulus.states * (1 - 0.4 * np.roll(stimulus.states, 1, axis=0))
    density = 30e-9 + 170e-9 * np.exp(-np.hypot(cells["x"], cells["y"]) / 4)  # volts per deg²
    healthy = (density * cells["area"]).to_numpy()
    gains = np.array([healthy, healthy * (cells["ring"] > 2)])
    data = respond(drive, ERG_PEAKS, gains, np.zeros(len(cells)), 1200)
    save(data, ["ERG OD", "ERG OS"], 1200, 8e-6, folder / "eyes_raw.fif")


def simulate_vep(stimulus: vk.Stimulus, sectors: pd.DataFrame, folder: Path) -> None:
    """The upper and lower fields lie on opposite banks of the calcarine sulcus."""
    x, y = sectors[["x", "y"]].to_numpy().T
    angles = np.arctan2(y, x)
    gains = np.outer([0.6, 1, 0.6], -np.sin(angles)) + np.outer([0.6, 0, -0.6], np.cos(angles))
    weak, late = (x < 0) & (y > 0), (x > 0) & (y < 0)
    eyes = {"right": (gains, 0.0 * late), "left": (gains * np.where(weak, 0.1, 1), 0.015 * late)}
    for eye, (own, delays) in eyes.items():
        data = respond(stimulus.states, VEP_PEAKS, 1e-6 * own, delays, 300)
        save(data, ["O1", "Oz", "O2"], 300, 6e-6, folder / f"{eye}_raw.fif")


def analyse(kind: str, stimulus: vk.Stimulus, positions: pd.DataFrame, folder: Path) -> None:
    log = pd.DataFrame(stimulus.states, pd.Index(stimulus.onsets, name="onset"), stimulus.names)
    log.to_csv(folder / "log.tsv", sep="\t")
    positions.to_csv(folder / "positions.tsv", sep="\t", index=False)
    config = shutil.copy(HERE / f"multifocal_{kind}.toml", folder)
    subprocess.run([sys.executable, "-m", "vepkernels", "run", config], check=True)


def main(folder: Path) -> None:
    erg, vep = folder / "erg", folder / "vep"
    erg.mkdir(parents=True)
    vep.mkdir()
    options = {"step": 1 / FRAME_RATE, "sequence_order": 14}

    cells = hexagons()
    names = cells["input"].tolist()
    slices = vk.select_slices(names, own_delays=[1])
    stimulus = vk.design_stimulus(names, memory=10, slices=slices, **options)
    simulate_erg(stimulus, cells, erg)
    analyse("erg", stimulus, cells, erg)
    kernels = vk.read_kernels(erg / "both-eyes-kernels.h5")
    traces = vk.plot_trace_array(kernels, cells, "ERG OS", spacing="equal", tmax=0.1, show=False)
    traces.savefig(folder / "erg.png")

    sectors = dartboard()
    stimulus = vk.design_stimulus(sectors["input"].tolist(), memory=33, order=1, **options)
    simulate_vep(stimulus, sectors, vep)
    analyse("vep", stimulus, sectors, vep)
    left, right = (vk.read_kernels(vep / f"{eye}-eye-kernels.h5") for eye in ("left", "right"))
    eyes = vk.compare_inputs(left, right, derived=True, rng=0)
    eyes.plot(sectors, names=("left eye", "right eye"), show=False).savefig(folder / "vep.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("vepkernels-multifocal"),
        help="a new folder to write to",
    )
    main(parser.parse_args().folder)
