"""This package's files in PyTensor's cache folder: kept values, and the limit on their size."""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress

from bayes_msgarch.hooks import pytensor as hooks

MOST_BYTES = 300_000_000


def kept[T](key: str, make: Callable[[], T]) -> T:
    """Return the value on disk under a key, or make it and keep it there."""
    folder = hooks.cache_folder()
    if folder is None:
        return make()
    path = folder / f"{hooks.PREFIX}{key}.pickle"
    with hooks.cache_lock(key):
        with suppress(Exception):  # absent, or damaged in any way
            return pickle.loads(path.read_bytes())
        value = make()
        with suppress(OSError, RecursionError):
            path.write_bytes(pickle.dumps(value))
    prune()
    return value


def has_compiled(key: str) -> bool:
    """Say whether numba has a function on disk under a key."""
    folder = hooks.cache_folder()
    return folder is not None and any(folder.glob(f"*{hooks.PREFIX}{key}*.nbi"))


def prune() -> None:
    """Beyond `MOST_BYTES`, remove the files that were used longest ago, down to half of that.

    numba compiles anew whatever it does not find.
    """
    files = []
    with suppress(OSError), os.scandir(hooks.cache_folder() or "") as entries:
        for entry in (entry for entry in entries if hooks.PREFIX in entry.name):
            with suppress(OSError):  # another process may have got there first
                state = entry.stat()
                files.append((max(state.st_atime, state.st_mtime), state.st_size, entry.path))
    size = sum(file[1] for file in files)
    for _, own, path in sorted(files) if size > MOST_BYTES else ():
        if size > MOST_BYTES / 2:
            with suppress(OSError):
                os.remove(path)
            size -= own
