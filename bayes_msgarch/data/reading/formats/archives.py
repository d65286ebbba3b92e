"""Takes a file out of its archive, within the limit on size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from bayes_msgarch import checks, limits

ZIP = b"PK\3\4"

_STREAMS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".parquet")
_DEEPEST = 3


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    paths = (PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.is_dir())
    names = [str(p) for p in paths if "__MACOSX" not in p.parts and not p.name.startswith(".")]
    if wanted is not None:
        checks.choice("member", wanted, names)
        return wanted
    names = [name for name in names if name.lower().endswith(_TABLES)] or names
    if not names:
        raise ValueError("it is an empty archive.")
    if len(names) > 1:
        raise ValueError(f"it holds the files {checks.listing(names[:20])}; choose with member=.")
    return names[0]


def _inside(content: bytes, member: str | None) -> bytes | None:
    """Return an archive's content, read no further than the limit; None if it is no archive."""
    for mark, opener in _STREAMS.items():
        if content.startswith(mark):
            with opener(io.BytesIO(content)) as stream:
                return stream.read(limits.FILE_BYTES + 1)
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:  # a workbook
            return None
        with archive.open(_member(archive, member)) as stream:
            return stream.read(limits.FILE_BYTES + 1)


def unpacked(content: bytes, member: str | None) -> bytes:
    """Return the file within any zip, gz, bz2 or xz archive."""
    if member is not None and not content.startswith(ZIP):
        raise ValueError("it is not a zip archive, so member does not apply.")
    for _ in range(_DEEPEST):
        try:
            inner = _inside(content, member)
        except _DAMAGE as error:
            raise ValueError("it is a damaged workbook or archive.") from error
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError("it has a password or a rare compression; unpack it first.") from error
        if inner is None:
            return content
        if len(inner) > limits.FILE_BYTES:
            raise ValueError(
                f"unpacked, it is over the limit of {limits.FILE_BYTES:,} bytes; export less."
            )
        content, member = inner, None
    raise ValueError("it is an archive within archives; unpack it first.")
