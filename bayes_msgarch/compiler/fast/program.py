"""A function as data for `machine`: what is kept on disk, and how it is joined to its kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_msgarch.compiler.fast import machine
from bayes_msgarch.compiler.fast.numba_hooks import array_words, entry_point
from bayes_msgarch.compiler.jobs import Job


class Table(NamedTuple):
    """An array that kernels take or give, by the first of the words that describe it."""

    word: int
    dtype: str
    ndim: int
    maker: int = 0  # the first word of the call's results that it is among

    @property
    def length(self) -> int:
        """The number of those words."""
        return len(array_words(0, (0,) * self.ndim))


class Call(NamedTuple):
    """A kernel's `part`; the words with its address and its arguments; and its results' first."""

    source: Any
    part: str
    types: tuple[tuple[str, int], ...]
    words: Sequence[int]
    results: int

    @property
    def job(self) -> Job:
        """What has to be compiled."""
        return Job(self.source, self.part, self.types)


@dataclass(frozen=True)
class Program:
    """The first `words`, and the instructions for each of the machine's three results.

    `data` has a `Table`, or the words of some numbers, for each array that `bind` takes.
    """

    size: int
    words: np.ndarray
    code: Sequence[np.ndarray]
    calls: Sequence[Call]
    data: Sequence[Any]

    @property
    def address(self) -> int:
        """Of the C function that runs it."""
        return machine.interpreter().address

    @property
    def jobs(self) -> list[Job]:
        """The kernels that it calls."""
        return [call.job for call in self.calls]

    def bind(self, *arrays: np.ndarray) -> np.ndarray:
        """Return the data argument of that function. It points into itself, so cannot be copied."""
        words, header = self.words.copy(), [self.size, len(self.words), machine.HEADER]
        parts, places, releases = [np.zeros(machine.HEADER, np.int64), words], [], []

        def add(values: Any) -> int:
            parts.append(np.asarray(values, np.int64).ravel())
            return sum(map(len, parts[:-1]))

        for call in self.calls:
            words[call.words[0]], returned = entry_point(*call.job.compiled())
            places.append(add(call.words))
            firsts = np.cumsum([call.results, *(Table(0, "", n).length for n in returned[:-1])])
            releases.append([(machine.RELEASE, 0, first, 0) for first in firsts])
        for code in map(np.copy, self.code):
            is_call = code[:, 0] == machine.CALL
            cleaning = [row for number in code[is_call, 2] for row in releases[number]]
            code[is_call, 2] = np.take(places, code[is_call, 2])
            header += [add(code), add(cleaning), add([])]
        starts = [add(np.ascontiguousarray(array).view(np.int64)) for array in arrays]
        buffer = np.concatenate(parts)
        buffer[: machine.HEADER], words = header, buffer[machine.HEADER :]
        for place, array, start in zip(self.data, arrays, starts, strict=True):
            if isinstance(place, Table):
                described = array_words(buffer[start:].ctypes.data, array.shape)
                words[place.word : place.word + place.length] = described
            else:
                words[place] = buffer[start : start + len(place)]
        return buffer
