"""The responses at all sensors and steps, worked on in parts, so that they may lie on a disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import spatial

_AT_ONCE = 2**22  # values


@dataclass(frozen=True)
class Held:
    """Parts come and go as (steps, sensors, points), and are zero where not kept."""

    array: Any  # (all sensors, steps, points); it need only be indexed as an array is
    rows: np.ndarray  # (sensors,) those in use
    keep: np.ndarray  # (steps, sensors)

    def by_sensors(self) -> Iterator[tuple[slice, np.ndarray]]:
        """All steps, at a few sensors after another."""
        width = max(_AT_ONCE // (len(self.keep) * self.array.shape[2]), 1)
        for first in range(0, len(self.rows), width):
            sensors = slice(first, first + width)
            yield sensors, self.array[self.rows[sensors]].transpose(1, 0, 2)

    def by_steps(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """All sensors, at a few of the ``chosen`` steps (a mask) after another."""
        length = max(_AT_ONCE // (len(self.rows) * self.array.shape[2]), 1)
        for first in range(0, len(chosen), length):
            steps = first + np.flatnonzero(chosen[first : first + length])
            if steps.size:
                yield steps, self.array[np.ix_(self.rows, steps)].transpose(1, 0, 2)

    def put(self, values: np.ndarray, *, sensors: Any = slice(None), steps: Any = None) -> None:
        where = self.rows[sensors] if steps is None else np.ix_(self.rows[sensors], steps)
        self.array[where] = values.transpose(1, 0, 2)

    def products(self, chosen: np.ndarray, less: Any = 0.0) -> np.ndarray:
        """(sensors, sensors) summed over the chosen steps, of the values ``less`` an offset."""
        total = np.zeros((len(self.rows),) * 2)
        for _, values in self.by_steps(chosen):
            values -= less
            total += spatial.products(values)
        return total

    def span(self) -> spatial.Span:
        """That of the values around each sensor's mean."""
        n_points = self.array.shape[2]
        means, scale = np.empty((2, len(self.rows)))
        for sensors, values in self.by_sensors():
            keep = self.keep[:, sensors]
            n_values = n_points * keep.sum(axis=0)
            means[sensors] = values.sum(axis=(0, 2)) / n_values
            values -= keep[..., None] * means[sensors, None]
            scale[sensors] = np.sqrt(np.einsum("scp,scp->c", values, values) / n_values)
        complete = np.asarray(self.keep.all(axis=1))
        products = self.products(complete, means[:, None])
        return spatial.Span.of_products(scale, products, n_points * complete.sum())

    def fill(self, span: spatial.Span) -> None:
        """`spatial.fill_from_covariance`, at the steps that any sensor keeps."""
        complete = np.asarray(self.keep.all(axis=1))
        gappy = self.keep.any(axis=1) & ~complete
        of_complete, of_gappy = self.products(complete), self.products(gappy)
        for _ in range(spatial.FILLINGS):
            white = span.whitener(of_complete + of_gappy)
            of_gappy = np.zeros_like(of_gappy)
            for steps, values in self.by_steps(gappy):
                spatial.fill(values, self.keep[steps], white)
                self.put(values, steps=steps)
                of_gappy += spatial.products(values)
