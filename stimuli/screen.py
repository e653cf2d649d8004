"""A layout as PsychoPy draws it."""

from __future__ import annotations

import numpy as np
from layouts import Layout

CORNERS = {
    "top-left": (-1, 1),
    "top-right": (1, 1),
    "bottom-left": (-1, -1),
    "bottom-right": (1, -1),
}
MOST_IMAGES = 4096  # one for each region at each level


def corrected(luminance, gamma: float):
    """The value, from -1 to 1, at which a display of this gamma gives a linear luminance."""
    return luminance if gamma == 1 else 2 * np.clip((luminance + 1) / 2, 0, 1) ** (1 / gamma) - 1


def screen_size(window) -> np.ndarray:
    """The width and height in the pixels that PsychoPy draws: two of a Retina screen's own."""
    return np.array(window.size) // (2 if getattr(window, "useRetina", False) else 1)


def level_weights(levels: list[float], n_inputs: int, options) -> dict[float, float]:
    """How far each level lies from the image at rest (0) to the active one (1)."""
    if levels != [0, 1] and (options.layout == "figure" or options.mode == "reversal"):
        raise ValueError(
            "The log has other levels than 0 and 1. Give a --layout other than figure, with "
            "--mode flash or --mode onset."
        )
    if n_inputs * len(levels) > MOST_IMAGES:
        raise ValueError(f"The log's inputs times its levels pass the limit of {MOST_IMAGES}.")
    darkest = min(levels[0], 0) if options.mode == "flash" else 0
    span = max(abs(level - darkest) for level in [0, *levels])
    return {level: (level - darkest) / span for level in levels}


class Screen:
    """Draws the image at rest, and over it each region that is not at rest."""

    def __init__(self, window, layout: Layout, weights: dict[float, float], options) -> None:
        from psychopy import visual

        def image(values, **placing):
            values = corrected(values, options.gamma)
            size = values.shape[::-1]
            return visual.ImageStim(window, image=values, size=size, interpolate=False, **placing)

        self.window, self.grey_pauses = window, options.layout == "figure"
        self.rest, self.regions = image(layout.rest), []
        for region in range(len(layout.rings)):
            owned = layout.regions == region
            rows, columns = (np.flatnonzero(owned.any(axis)) for axis in (1, 0))
            box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            centre = [(each[0] + each[-1] + 1 - len(owned)) / 2 for each in (columns, rows)]
            rest, change = layout.rest[box], layout.active[box] - layout.rest[box]
            self.regions.append(
                {
                    level: image(rest + weight * change, mask=2.0 * owned[box] - 1, pos=centre)
                    for level, weight in weights.items()
                    if weight
                }
            )
        radius = 0.1 * options.pixels_per_degree
        self.fixation = visual.Circle(window, radius=radius, fillColor="red", lineColor="red")
        self.patches = []
        if options.photodiode:
            side = options.photodiode_pixels
            place = np.multiply(CORNERS[options.photodiode], (screen_size(window) - side) / 2)
            if np.abs(place).max() - side / 2 < len(layout.rest) / 2:
                raise ValueError("The photodiode's patch would cover the field. Make one smaller.")
            self.patches = [image(np.full((side, side), value), pos=place) for value in (-1.0, 1.0)]

    def draw(self, levels, lit: bool, pausing: bool = False) -> None:
        """Draw each region at its level, and the photodiode's patch lit or dark."""
        if not (pausing and self.grey_pauses):
            self.rest.draw()
            for at, level in enumerate(levels):
                if level in self.regions[at]:
                    self.regions[at][level].draw()
        self.fixation.draw()
        if self.patches:
            self.patches[lit].draw()
