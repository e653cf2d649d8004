"""Subjects who are pooled must be alike, and each must count once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import mne
import numpy as np

from ...core.errors import InputError, listing, logger, warn
from ...recording.sensors import check_alike
from ...recording.steps import SAME_STEP
from ..kernels.estimate import Estimate
from .grid import estimate_on_grid
from .sensors import usual_spellings

T = TypeVar("T")
Subjects = Mapping[str, T] | Sequence[T]

_EQUAL = 1e-6  # of the size of a response
# Of the usual distance to the most similar person. Another file format adds far less.
_TOO_SIMILAR = 0.02


def by_name(subjects: Subjects[T], kind: type | tuple[type, ...]) -> dict[str, T]:
    if isinstance(subjects, kind) or not isinstance(subjects, Iterable):
        raise InputError("Give a dict or a list, with one entry for each subject.")
    if not isinstance(subjects, Mapping):
        subjects = {f"subject {number}": one for number, one in enumerate(subjects, 1)}
    for name, one in subjects.items():
        if not isinstance(one, kind):
            wanted = " or ".join(k.__name__ for k in (kind if isinstance(kind, tuple) else [kind]))
            raise InputError(f"{name} is a {type(one).__name__}. Give each subject's {wanted}.")
    return dict(subjects)


def made_alike(named: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The subjects on the grid of the slowest recording. Those unlike most are refused by name."""
    alike: list[list[str]] = []
    for name, one in named.items():
        match = next((names for names in alike if _is_alike(named[names[0]], one)), None)
        alike.append([name]) if match is None else match.append(name)
    if len(alike) > 1:
        usual, *odd = sorted(alike, key=len, reverse=True)
        others = "; ".join(f"{listing(names)}: {_describe(named[names[0]])}" for names in odd)
        raise InputError(
            f"These subjects cannot be combined with the rest. {others}. The rest "
            f"({listing(usual)}): {_describe(named[usual[0]])}. Fit all with one model and "
            "coding, from recordings with one step, or exclude those."
        )
    n_points = min(one.n_points for one in named.values())
    if finer := [name for name, one in named.items() if one.n_points > n_points]:
        logger.info(f"Bringing {listing(finer)} to {n_points} points a step, as in the others.")
    return {name: estimate_on_grid(one, n_points) for name, one in named.items()}


def _is_alike(one: Estimate, other: Estimate) -> bool:
    def key(estimate: Estimate) -> tuple[Any, ...]:
        model = estimate.model
        return estimate.coding, estimate.regions, model.names, model.memory, model.slices

    return key(one) == key(other) and abs(one.step / other.step - 1) <= SAME_STEP


def _describe(estimate: Estimate) -> str:
    regions = f" (regions by {estimate.regions})" if estimate.regions else ""
    return "{Model}, inputs {Inputs}{0}, steps of {Step}".format(regions, **estimate.facts)


def check_sensors(infos: Mapping[str, mne.Info]) -> None:
    """Refuse channels of one name that measure different things, and warn of other references."""
    spellings = usual_spellings(list(infos.values()))
    if taken := [f"{own} for {usual}" for own, usual in spellings.items() if own != usual]:
        warn(
            f"The subjects' sensors are named in different ways. The group takes {listing(taken)}. "
            "If those are not the same electrodes, rename them."
        )
        infos = {name: info.copy().rename_channels(spellings.get) for name, info in infos.items()}
    holders: dict[tuple[str, ...], list[str]] = {}
    held = {name: set(info.ch_names) for name, info in infos.items()}
    for channel in dict.fromkeys(name for info in infos.values() for name in info.ch_names):
        holders.setdefault(tuple(name for name in infos if channel in held[name]), []).append(
            channel
        )
    for names, channels in holders.items():
        check_alike([infos[name] for name in names], names, channels)


def counted_once(names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """(subjects,) False, with a warning, at those whose recording is an earlier subject's.

    Only equal values prove that. Those that are merely too alike get a warning, and stay.
    """
    kept = np.ones(len(names), bool)
    for copy, (original, is_equal) in find_copies(values).items():
        kept[copy] = not is_equal
        if is_equal:
            warn(
                f"{names[copy]} has the same data as {names[original]}, and is left out so that "
                "one recording counts once. Check which of the two it belongs to."
            )
        else:
            warn(
                f"{names[copy]} is far more like {names[original]} than any two others are. If "
                "they are two versions of one recording, it counts twice: leave one out."
            )
    return kept


def find_copies(values: np.ndarray) -> dict[int, tuple[int, bool]]:
    """The earlier subject whom a subject seems to copy, and whether their values are equal.

    ``values`` is (subjects, channels, ...). Noise parts any two recordings, in size and in shape.
    Two versions of one differ by rounding.
    """
    waves = values.reshape(*values.shape[:2], -1)
    present, waves = ~np.isnan(waves[..., 0]), np.nan_to_num(waves)
    flat = waves.reshape(len(waves), -1)
    products, powers = flat @ flat.T, np.einsum("sct,sct->sc", waves, waves) @ present.T
    sizes = np.sqrt(powers * powers.T)
    known = (sizes > 0) & ~np.eye(len(flat), dtype=bool)
    squares = np.array([powers + powers.T, 2 * sizes]) - 2 * products  # as they are, and rescaled
    distances = np.sqrt(
        np.divide(squares.clip(0), sizes, np.full_like(squares, np.inf), where=known)
    )
    copies: dict[int, tuple[int, bool]] = {}
    for later in range(1, len(flat)):
        earlier = int(np.argmin(distances[0, later, :later]))
        others = np.delete(distances, [earlier, later], axis=1).min(axis=2)
        others = others[:, np.isfinite(others[0])]
        usual = np.median(others, axis=1) if others.size else np.zeros(2)
        own = distances[:, later, earlier]
        if own[0] < _EQUAL or (own + _EQUAL < _TOO_SIMILAR * usual).all():
            copies[later] = earlier, bool(own[0] < _EQUAL)
    return copies
