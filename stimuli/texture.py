"""The figure/ground texture of Miller, Vildavski and Norcia, Appendix VI. NumPy only."""

import numpy as np

# In degrees of visual angle.
FIELD = 20.0
BAR = 0.1
DISK_DIAMETER = 4.0
DISK_SPACING = 6.0


def distance_to_disks(pixels_per_degree: float) -> np.ndarray:
    """For each pixel of the field, degrees to the nearest centre of the 3 × 3 disks."""
    size = round(FIELD * pixels_per_degree)
    position = (np.arange(size) - (size - 1) / 2) / pixels_per_degree
    offset = np.abs(position[:, None] - DISK_SPACING * np.array([-1, 0, 1])).min(axis=1)
    return np.hypot(offset[:, None], offset)


def make_textures(
    pixels_per_degree: float, gap: float = 0.0, contrast: float = 0.9, seed: int = 0
) -> dict[tuple[int, int], np.ndarray]:
    """The image for each (figure, background) state, from -1 (black) to 1 (white).

    State 0 is horizontal bars and state 1 vertical. The two regions turn in opposite
    directions, so the disks vanish at (0, 0) but stand out by misalignment at (1, 1).
    ``gap`` is the width in degrees of a grey ring around each disk.
    """
    if pixels_per_degree * BAR < 1 or not 0 < contrast <= 1 or not 0 <= gap < 1:
        raise ValueError(
            f"The texture needs {1 / BAR:g} pixels per degree or more, a contrast above 0 and up "
            "to 1, and a gap from 0 to below 1 degree."
        )
    distance = distance_to_disks(pixels_per_degree)
    bar_of_row = np.arange(len(distance)) // round(BAR * pixels_per_degree)
    bars = np.random.default_rng(seed).uniform(-1, 1, bar_of_row[-1] + 1)[bar_of_row]
    bars -= bars.mean()  # as bright as the grey of the gap and of the pauses
    horizontal = np.tile(contrast * bars[:, None] / np.abs(bars).max(), len(bars))
    in_figure = distance <= DISK_DIAMETER / 2
    in_background = distance > DISK_DIAMETER / 2 + gap
    return {
        (figure, background): in_figure * np.rot90(horizontal, figure)
        + in_background * np.rot90(horizontal, -background)
        for figure in (0, 1)
        for background in (0, 1)
    }
