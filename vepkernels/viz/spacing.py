"""Where to draw the inputs of a display, whose patches grow from the centre outwards."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import rankdata

HEIGHT = 0.85  # of a trace's box, as a share of its width
_SAME_RING = 0.04  # eccentricities that differ by a smaller share are one
_SAME_DIRECTION = np.radians(3)


def equally_spaced(places: np.ndarray) -> np.ndarray:
    """Move places (inputs, 2) along their meridians, so that each has about as much room.

    Hexagons return to their honeycomb, and the rings of a dartboard become equally wide. Places
    that would gain nothing stay where they are.
    """
    points = places @ [1, 1j]
    if len(points) < 3 or not points.any():
        return places
    candidates = [points, *_honeycombs(points)]
    if len(candidates) == 1:
        candidates.append(_even_rings(points))
    layouts = [np.column_stack([one.real, one.imag]) for one in candidates]
    room = [box_width(one) / (np.ptp(one, axis=0).max() or 1.0) for one in layouts]
    room[0] *= 1.05
    return layouts[int(np.argmax(room))]


def box_width(places: np.ndarray) -> float:
    """The widest that boxes at the places can be without overlapping."""
    distances = pdist(places / [1, HEIGHT], "chebyshev")
    return float(distances[distances > 0].min()) if distances.any() else 1.0


def cells(places: np.ndarray) -> list[np.ndarray]:
    """For each place, the corners of the patch that is nearer to it than to any other."""
    turns = np.exp(2j * np.pi * np.arange(48) / 48)
    outwards = np.column_stack([turns.real, turns.imag])
    centred = places - (places.min(axis=0) + places.max(axis=0)) / 2
    rim = np.hypot(*centred.T).max() + 0.6 * box_width(places)
    patches = []
    for index, distances in enumerate(squareform(pdist(places))):
        place = places[index]
        is_other = distances > 0
        towards = (places[is_other] - place) / distances[is_other, None]
        nearest = np.sort(distances[is_other])[:3]
        reach = 0.9 * nearest.max() if nearest.size else 1.0  # bounds those beside a gap
        offsets = np.append(
            distances[is_other] / 2, np.minimum(reach, rim - outwards @ centred[index])
        )
        sides = np.column_stack([np.vstack([towards, outwards]), -offsets])
        corners = HalfspaceIntersection(sides, np.zeros(2)).intersections
        patches.append(place + corners[np.argsort(np.arctan2(*corners.T))])
    return patches


def _ring_numbers(points: np.ndarray) -> np.ndarray:
    rising = np.sort(np.abs(points))
    starts = rising[1:][np.diff(rising) > _SAME_RING * rising[1:] + 1e-3 * rising[-1]]
    return np.searchsorted(starts, np.abs(points), side="right")


def _even_rings(points: np.ndarray) -> np.ndarray:
    rings = _ring_numbers(points)
    radii = [-1.0]
    for count in np.bincount(rings):
        radii.append(max(radii[-1] + 1, count / 6 if count > 1 else 0))
    return np.array(radii[1:])[rings] * np.exp(1j * np.angle(points))


def _honeycombs(points: np.ndarray) -> list[np.ndarray]:
    """The honeycombs, upright or on their side, whose cells lie on the points' meridians."""
    reach = int(np.sqrt(len(points))) + 2
    q, r = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    # A disk that holds n cells of a honeycomb has the area n × sqrt(3) / 2.
    radii = np.sqrt((rankdata(_ring_numbers(points)) - 1) * np.sqrt(3) / (2 * np.pi))
    found = []
    for turn in (1, 1j):
        centres = turn * (q + r * np.exp(1j * np.pi / 3))
        strays = np.abs(np.angle(np.outer(points, centres.conj()))) > _SAME_DIRECTION
        strays[radii == 0] = centres != 0
        strays[np.ix_(radii > 0, centres == 0)] = True
        costs = cdist(radii[:, None], np.abs(centres)[:, None]) ** 2 + 1e6 * strays
        rows, chosen = linear_sum_assignment(costs)
        if costs[rows, chosen].max() < 1:
            found.append(centres[chosen])
    return found
