"""This package's files in PyTensor's cache folder.

Each begins with the SHA-256 of its key and its content, and is written by rename. One that is
damaged counts as absent, and one that cannot be written is left out: the cache only saves time.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import pytensor
from filelock import FileLock, Timeout

MOST_BYTES = 300_000_000
PREFIX = "bayes-msgarch-"

_CHECKSUM_BYTES = 32


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


_FOLDER = Path(pytensor.config.base_compiledir) / "numba"
WRITABLE = _writable(_FOLDER)
_IN_USE = WRITABLE and pytensor.config.numba__cache


def cache_folder() -> Path | None:
    """Return where the cache is; None if it is switched off or cannot be written."""
    return _FOLDER if _IN_USE else None


def same_cache() -> dict[str, str]:
    """Return the environment in which another process has this package and this cache."""
    flags = f'{os.environ.get("PYTENSOR_FLAGS", "")},base_compiledir="{_FOLDER.parent.as_posix()}"'
    paths = os.pathsep.join(path for path in sys.path if isinstance(path, str))
    return os.environ | {"PYTENSOR_FLAGS": flags, "PYTHONPATH": paths}


def _path(key: str, suffix: str) -> Path | None:
    folder = cache_folder()
    return None if folder is None else folder / f"{PREFIX}{key}{suffix}"


def _checksum(key: str, content: bytes) -> bytes:
    return sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """Return what was written under a key; None if it is absent or damaged."""
    if (path := _path(key, ".bin")) is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    """Keep some bytes under a key, if there is room."""
    if (path := _path(key, ".bin")) is None:
        return
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        with suppress(OSError):
            temporary.write_bytes(_checksum(key, content) + content)
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


@contextmanager
def lock(key: str, wait: bool = True) -> Iterator[None]:
    """Hold a lock that all processes with this cache share, if its file can be made.

    Without `wait`, entering raises `filelock.Timeout` if it is held.
    """
    with ExitStack() as stack:
        try:
            if (path := _path(key, ".lock")) is not None:
                stack.enter_context(FileLock(path, blocking=wait))
        except Timeout:
            raise
        except OSError:
            pass
        yield


def kept[T](key: str, make: Callable[[], T]) -> T:
    """Return the value on disk under a key, or make it and keep it there."""
    with lock(key):
        if (content := read(key)) is not None:
            with suppress(Exception):  # it may name a class that has since gone
                return pickle.loads(content)
        value = make()
        with suppress(RecursionError):
            write(key, pickle.dumps(value))
    prune()
    return value


def prune() -> None:
    """Beyond `MOST_BYTES`, remove the files that were used longest ago, down to half of that."""
    files = []
    with suppress(OSError), os.scandir(cache_folder() or "") as entries:
        for entry in (entry for entry in entries if PREFIX in entry.name):
            with suppress(OSError):  # another process may have got there first
                state = entry.stat()
                files.append((max(state.st_atime, state.st_mtime), state.st_size, entry.path))
    size = sum(file[1] for file in files)
    for _, own, path in sorted(files) if size > MOST_BYTES else ():
        if size > MOST_BYTES / 2:
            with suppress(OSError):
                os.remove(path)
            size -= own
