"""Writing results whole or not at all, and never over an input or someone else's file."""

import errno
import shutil
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from .core.errors import warn

_SCRATCH, _LOCK = ".unfinished-", "lock"
_NO_ROOM = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}

Inputs = Iterable[Path | None]


def check_free(path: Path, overwrite: bool, *, inputs: Inputs = (), is_ours: bool = True) -> None:
    """Refuse to replace a file unasked, and an input or a stranger's file even when asked.

    A file that the user named counts as ours. One whose name we chose must be known to be.
    """
    if not (path.exists() or path.is_symlink()):
        return
    if path.exists() and any(one and one.exists() and one.samefile(path) for one in inputs):
        problem = "is an input, so it is never replaced. Write the results elsewhere."
    elif path.is_dir():
        problem = "is a folder. Move it, or write the results elsewhere."
    elif not is_ours:
        problem = (
            "is not among the files that vepkernels wrote there, so it is never replaced. Move "
            "it, or write the results elsewhere."
        )
    elif not overwrite:
        problem = "exists. Choose another name, or replace it with overwrite=True."
    else:
        return
    raise FileExistsError(f"{path} {problem}")


def holds(path: Path, mark: str) -> bool:
    """Whether a file has the text by which we know it for ours."""
    return path.is_file() and mark.encode() in path.read_bytes()


def files_below(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def keep_aside(path: Path) -> None:
    """Give another name to a file of ours that has changed, as it may hold the user's work."""
    names = (path.with_name(f"changed-{number}-{path.name}") for number in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    warn(f"{path} has changed since it was written, so it is kept as {kept.name}.")


@contextmanager
def scratch_for(target: Path) -> Iterator[Path]:
    """Yield a scratch folder beside ``target``, clearing what killed runs left for it.

    A run that is still going holds a lock in its scratch, which is then left alone.
    """
    folder, prefix = target.parent, f"{_SCRATCH}{zlib.crc32(target.name.encode()):08x}-"
    folder.mkdir(parents=True, exist_ok=True)
    for pattern in (f"{prefix}*", _SCRATCH + 8 * "?"):  # the second is release 0.1's
        for left in folder.glob(pattern):
            with suppress(OSError):
                with _locked(left):
                    pass
                (left / _LOCK).unlink()  # which Windows refuses while the file is open
                shutil.rmtree(left, ignore_errors=True)
    scratch = Path(tempfile.mkdtemp(prefix=prefix, dir=folder))
    try:
        with _locked(scratch):
            (scratch / "files").mkdir()
            yield scratch / "files"
    except OSError as error:
        if not is_full_disk(error):
            raise
        problem = f"There is no room for the results in {folder}. Free some, or write elsewhere."
        raise NoRoomError(problem) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _locked(scratch: Path) -> Iterator[None]:
    """Hold a lock that ends with the process, or raise BlockingIOError if another does."""
    with (scratch / _LOCK).open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if isinstance(error, BlockingIOError):  # any other says that this disk has no locks
                    raise
        yield


class NoRoomError(OSError):
    """The disk is full, or a quota is reached."""


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, NoRoomError) or getattr(error, "errno", None) in _NO_ROOM


def move(scratch: Path, folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (scratch / name).replace(folder / name)


@contextmanager
def staging(
    folder: Path, overwrite: bool, *, inputs: Inputs = (), ours: Collection[str] | None = None
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` once all are written.

    ``ours`` are the only names that may be replaced there; None allows any.
    """
    inputs = list(inputs)
    with scratch_for(folder / "*") as scratch:
        yield scratch
        names = files_below(scratch)
        for name in names:
            is_ours = ours is None or name in ours
            check_free(folder / name, overwrite, inputs=inputs, is_ours=is_ours)
        move(scratch, folder, names)


@contextmanager
def staged_file(
    path: Path, overwrite: bool, *, inputs: Inputs = (), is_ours: bool = True
) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once it is written."""
    check_free(path, overwrite, inputs=inputs, is_ours=is_ours)
    with scratch_for(path) as scratch:
        yield scratch / path.name
        check_free(path, overwrite)  # another process may have been quicker
        move(scratch, path.parent, [path.name])
