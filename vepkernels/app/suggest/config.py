"""From a recording and its log to a whole configuration."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ...core.errors import InputError, check_choice
from ...core.gathering import gathering, quiet
from ...recording.cleaning import clean
from ..config.reading import check_files
from ..config.schema import SECTIONS
from ..participant.loading import Loader, check_names, cleaning_options, open_recording
from .draft import Draft
from .model import choose_drift, choose_model
from .sensors import choose_bads, choose_mains, choose_montage, choose_reject, spare_reject
from .trigger import choose_trigger

N_STAGES = 3


def suggest_config(
    recording: str | PathLike[str], log: str | PathLike[str] | None = None, **keys: Any
) -> dict[str, Any]:
    """Make the choices that ``vepkernels fit`` makes without ``--memory``.

    They are the trigger, the montage, the bad sensors, the limit for artifacts, the terms for
    drift and mains, the memory and the slices. The rules are this project's own.

    Parameters
    ----------
    recording, log : path
        One run's files.
    **keys
        Keys of a configuration, without their sections. Each overrules its own choice, and None
        turns it off: ``trigger="DIN4"``, ``mains=None``.

    Returns
    -------
    dict
        A configuration for `run_participant`. Warnings about the data are left to that function.

    Examples
    --------
    A simulated response that lasts two steps:

    >>> import pandas as pd
    >>> import vepkernels as vk
    >>> shown = vk.design_stimulus(["flash"], memory=6, step=0.1, repeats=10)
    >>> system = vk.VolterraSystem({(0,): [2, 1], (0, 1): [-1]}, sfreq=10)
    >>> system.record(shown, gain=[1e-5]).save("flash_raw.fif", verbose="error")
    [...]
    >>> log = pd.DataFrame({"onset": shown.onsets, "flash": shown.states[:, 0]})
    >>> log.to_csv("flash.csv", index=False)
    >>> vk.suggest_config("flash_raw.fif", "flash.csv")["model"]["slices"]
    ['K1', 'K2.1']
    """
    for path in (recording, log or ""):
        if not isinstance(path, str | PathLike):
            raise InputError(
                f"suggest_config needs paths, as a configuration does, not {type(path).__name__}. "
                "Save the recording and the log first."
            )
    for key in keys:
        check_choice("key", key, SECTIONS)
    draft = Draft(Path(recording), Path(log) if log else None, keys)
    complete(draft)
    return draft.values()


def complete(draft: Draft, begin: Callable[[str], None] = lambda stage: None) -> None:
    """Make every choice that the user has left open."""
    with _choosing(draft):
        begin("Looking for the trigger")
        (run,) = draft.config().conditions[0].runs
        original = open_recording(run)
        choose_trigger(draft, original)
        choose_montage(draft, original)

        begin("Looking at the sensors")
        config = draft.config()
        runs = Loader(config, cleaned=False, opener=lambda run: original).load([run])
        check_names(config, config.conditions[0].name, runs)
        inst, stimulus, found = runs.recordings[0], runs.stimuli[0], runs.summaries[0].inspection
        draft.choose("inputs", list(stimulus.names), "these switch as inputs do")
        choose_bads(draft, inst, found)
        choose_mains(draft, inst, stimulus, found)
        cleaned = clean(original, **cleaning_options(draft.config(), run))
        artifact_share = choose_reject(draft, cleaned, stimulus)

        begin("Choosing the memory and the slices")
        choose_model(draft, cleaned, stimulus)
        spare_reject(draft, inst, stimulus, artifact_share)
        choose_drift(draft, inst, stimulus)


def add_trigger(draft: Draft, so_far: bool) -> None:
    """Make that one choice alone."""
    with _choosing(draft):
        choose_trigger(draft, open_recording(draft.config().conditions[0].runs[0]), so_far)


@contextmanager
def _choosing(draft: Draft) -> Iterator[None]:
    """The analysis will give the warnings again, for the settings that it really uses."""
    config = draft.config()
    check_files(config)
    try:
        with gathering(RuntimeWarning), quiet():
            yield
    except InputError as error:
        raise type(error)(config.respelled(str(error))) from None
