"""Telling whether results are still those of the present code, inputs and settings."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import mne

from ...atomic import files_below, scratch_for
from ...recording.formats import recording_files
from ..config.schema import Config
from ..participant.outputs import Folder

# A file is read whole if these pieces cover it, and a larger one is sampled by them.
_PIECES, _PIECE_BYTES = 100, 100_000
_CODE = (".py", ".js", ".css", ".html")


@cache
def code_digest(package: Path = Path(__file__).parents[2]) -> str:
    """Of the package's own files, and of the version of MNE, which reads and filters for it."""
    content = hashlib.sha256(mne.__version__.encode())
    for name in files_below(package):
        if name.endswith(_CODE):
            content.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([code_digest(), *parts], default=str).encode()).hexdigest()


def fingerprint(config: Config) -> str:
    paths = {path for path in config.inputs() if path.is_file()}
    for run in (run for condition in config.conditions for run in condition.all_runs()):
        paths.update(recording_files(run.recording, bids=run.bids))
    for folder in filter(Path.is_dir, config.inputs()):
        paths.update(folder / name for name in files_below(folder))
    return digest(config.model_dump(mode="json"), list(map(_state, sorted(paths))))


def is_current(folder: Folder, expected: str) -> bool:
    """Whether the results are whole, and of these inputs. Clears the scratch of a killed run."""
    if folder.read_index().get("fingerprint") != expected or not folder.is_intact():
        return False
    with suppress(OSError), scratch_for(folder.index):  # the folder may be read-only
        pass
    return folder.report.exists()


def _state(path: Path) -> list[Any]:
    status, content = path.stat(), hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, status.st_size, max(_PIECE_BYTES, status.st_size // _PIECES)):
            file.seek(start)
            content.update(file.read(_PIECE_BYTES))
    return [path, status.st_size, status.st_mtime_ns, content.hexdigest()]
