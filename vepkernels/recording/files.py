"""Opening recordings of any vendor."""

from os import PathLike
from pathlib import Path

import mne

from ..core.errors import InputError


def read_recording(path: str | PathLike[str]) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Open a recording, without loading its samples where the format allows."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"The recording {path} does not exist.")
    try:
        if path.name.lower().endswith(("epo.fif", "epo.fif.gz")):
            return mne.read_epochs(path, preload=False, verbose="error")
        return mne.io.read_raw(path, verbose="error")
    except Exception as error:
        raise InputError(f"{path} cannot be read as a recording: {error}") from error
