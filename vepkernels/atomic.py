"""Writing results whole or not at all, and never over an input or someone else's file."""

import errno
import secrets
import shutil
import sys
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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
    if is_input(path, inputs):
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
        _check_closed(path)
        return
    raise FileExistsError(f"{path} {problem}")


def _check_closed(path: Path) -> None:
    """Windows refuses to give an open file even its own name, which shows it before the work."""
    try:
        _rename(path, path)
    except OSError as error:
        if isinstance(error, PermissionError):  # a read-only disk may hold all that is needed
            raise


def is_input(path: Path, inputs: Inputs) -> bool:
    return path.exists() and any(one and one.exists() and one.samefile(path) for one in inputs)


def holds(path: Path, mark: str) -> bool:
    """Whether a file has the text by which we know it for ours."""
    return path.is_file() and mark.encode() in path.read_bytes()


def files_below(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def keep_aside(path: Path) -> None:
    """Give another name to a file of ours that has changed, as it may hold the user's work."""
    kept = _spare_name(path)
    _rename(path, kept)
    _tell_kept(path, kept)


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"changed-{number}-{path.name}") for number in count(1))
    return next(name for name in names if not name.exists())


def _tell_kept(path: Path, kept: Path) -> None:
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
    # Not mkdtemp: on Windows its files stay private to their owner, wherever they are moved.
    scratch = folder / (prefix + secrets.token_hex(4))
    scratch.mkdir()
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


def swap(
    scratch: Path, folder: Path, old: Iterable[str], new: Iterable[str], changed: Iterable[str] = ()
) -> None:
    """Take the ``old`` files out of ``folder`` and then move the ``new`` ones in, each in order.

    If one cannot be moved, all go back. The old files that have ``changed`` get another name.
    """
    kept = {folder / name: _spare_name(folder / name) for name in changed}
    leaving = [path for name in old if (path := folder / name).is_file()]
    moves = [
        (path, kept.get(path, scratch.parent / f"old-{number}"))
        for number, path in enumerate(leaving)
    ]
    moves += [(scratch / name, folder / name) for name in new]
    with ExitStack() as undoing:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            _rename(source, target)
            undoing.callback(target.replace, source)
        undoing.pop_all()
    for inner in {path.parent for path in leaving} - {folder}:
        with suppress(OSError):
            inner.rmdir()  # if it is empty
    for path, spare in kept.items():
        _tell_kept(path, spare)


def _rename(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target if target.exists() else source} is open in another program, or is protected. "
            "Close it and try again, or write the results elsewhere. Nothing was replaced."
        ) from error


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
        swap(scratch, folder, names, names)


@contextmanager
def staged_file(
    path: Path, overwrite: bool, *, inputs: Inputs = (), is_ours: bool = True
) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once it is written."""
    check_free(path, overwrite, inputs=inputs, is_ours=is_ours)
    with scratch_for(path) as scratch:
        yield scratch / path.name
        check_free(path, overwrite)  # another process may have been quicker
        _rename(scratch / path.name, path)
