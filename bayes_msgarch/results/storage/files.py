"""Writes a file so that a failure leaves the old one whole, and nothing else behind."""

import os
import uuid
from contextlib import suppress
from hashlib import sha256
from pathlib import Path


def require_folder(path: Path) -> None:
    """Refuse a file's name if its folder does not exist."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder does not exist.")


def _write_and_rename(temporary: Path, path: Path, content: bytes) -> bool:
    """Return False if another writer of the same file took the temporary one for a leftover."""
    with temporary.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    try:
        temporary.replace(path)
    except FileNotFoundError:
        return False
    return True


def replace_file(path: Path, content: bytes) -> None:
    """Write beside the file, and then rename. What a killed writer of it left is removed first."""
    require_folder(path)
    stem = sha256(os.fsencode(path.name)).hexdigest()[:12]
    for leftover in path.parent.glob(f".{stem}-*.tmp"):
        with suppress(OSError):
            leftover.unlink()
    temporary = path.with_name(f".{stem}-{uuid.uuid4().hex}.tmp")
    try:
        while not _write_and_rename(temporary, path, content):
            pass
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
