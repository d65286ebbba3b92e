"""Changes all of an output folder's files at once, so that it never mixes two runs' results.

The new files are written to a hidden folder. Renaming them one by one could be stopped half-way,
so each public name first becomes a link through `current`, which leads to the old files. One
rename turns `current` to the new ones, and then each link gives way to its file. A run that is
killed may leave links, which read as the files do, and the next run tidies them away.

Where there are no links, as on Windows, the files are renamed in turn with the fit last, so that a
second run does all the work again.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

FIT = "fit.nc"

_WORK, _LOCK = ".staging", ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other run is using the folder, and finish what a killed one left."""
    with ExitStack() as stack:
        try:  # a lock on the folder itself leaves no file, and needs no room
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        except (ImportError, OSError):  # Windows, or a network disk
            stack.enter_context(FileLock(folder / _LOCK))
        _settle(folder)
        yield


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Give a place for a `locked` folder's new files, and then put them all in.

    Any of the `outdated` files that is not written again goes at the same moment.
    """
    new = folder / _WORK / "new"
    try:
        new.mkdir(parents=True)
        yield new
        for path in new.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        names = {*outdated, *(path.name for path in new.iterdir())}
        _publish(folder, sorted(names, key=lambda name: (name == FIT, name)))
    finally:
        _settle(folder)


def _link(path: Path, target: Path, work: Path) -> None:
    """Make a name a symbolic link, in one step."""
    (work / "link").symlink_to(target)
    (work / "link").replace(path)


def _keep_old(folder: Path, names: list[str]) -> bool:
    """Make `current` lead to the old files; return False if this disk has no links."""
    work = folder / _WORK
    (work / "old").mkdir()
    try:
        for name in names:
            if (folder / name).exists():
                os.link((folder / name).resolve(), work / "old" / name)
        (work / "current").symlink_to("old")
    except OSError:
        return False
    return os.name == "posix"


def _publish(folder: Path, names: list[str]) -> None:
    work = folder / _WORK
    if _keep_old(folder, names):
        for name in names:
            _link(folder / name, Path(_WORK, "current", name), work)
        _link(work / "current", Path("new"), work)
        return
    for name in names:
        if (work / "new" / name).exists():
            (work / "new" / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def _settle(folder: Path) -> None:
    """Put each linked file in its link's place, and remove the hidden folder."""
    for path in list(folder.iterdir()):
        if path.is_symlink() and path.readlink().is_relative_to(_WORK):
            if path.exists():
                path.resolve().replace(path)
            else:
                path.unlink()
    shutil.rmtree(folder / _WORK, ignore_errors=True)
