"""A density as data for `machine`: what is kept on disk, and how it is joined to its kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_msgarch.compiler.fast import machine
from bayes_msgarch.compiler.fast.calls import address_of, array_words, result_ranks
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.recipe import BoundDensity

NO_MAKER = -1


def words_for(ndim: int) -> int:
    """Return how many words describe an array of this rank."""
    return len(array_words(0, (0,) * ndim))


class ArrayRef(NamedTuple):
    """An array that kernels take or give, known by the words that describe it.

    `word` is the first of those. If a call made the array, `maker` is the first word of all that
    call's results; if not, it is `NO_MAKER`.
    """

    word: int
    dtype: str
    ndim: int
    maker: int = NO_MAKER

    @property
    def words(self) -> range:
        """All the words that describe it."""
        return range(self.word, self.word + words_for(self.ndim))


class Call(NamedTuple):
    """A call of a kernel, by the words with its address, its arguments and its first result."""

    job: Job
    address: int
    arguments: Sequence[int]
    results: int

    def releases(self) -> list[tuple[int, int, int, int]]:
        """Return the instructions that give up each array that it returns."""
        found, first = [], self.results
        for ndim in result_ranks(*self.job.compiled()):
            found.append((machine.RELEASE, 0, first, 0))  # an array's first word is its owner
            first += words_for(ndim)
        return found


class _Layout:
    """Puts vectors of integers end to end."""

    def __init__(self) -> None:
        self.parts: list[np.ndarray] = []
        self.end = 0

    def add(self, values: Any) -> int:
        """Append some, and return where they start."""
        start = self.end
        self.parts.append(np.asarray(values, np.int64).ravel())
        self.end += len(self.parts[-1])
        return start


@dataclass(frozen=True)
class Program:
    """A recorded density. It holds no address, so it can be kept on disk.

    Attributes
    ----------
    size
        The length of x.
    words
        Their first values.
    code
        The (instruction, 4) list for each of the machine's three results. A `CALL`'s operand a is
        a position in `calls`, until `bind` replaces it.
    slots
        Where each array that `bind` takes goes: an `ArrayRef`, or a word for each of its entries.
    """

    size: int
    words: np.ndarray
    code: Sequence[np.ndarray]
    calls: Sequence[Call]
    slots: Sequence[ArrayRef | np.ndarray]

    @property
    def jobs(self) -> list[Job]:
        return [machine.RUN, *(call.job for call in self.calls)]

    @property
    def needs_compiling(self) -> bool:
        return False

    def bind(self, *arrays: np.ndarray) -> BoundDensity:
        """Lay out the header, the words, the calls, the instructions and the arrays, in that order.

        The result points into itself, so it cannot be copied.
        """
        layout, header = _Layout(), [self.size, len(self.words)]
        layout.add(np.zeros(machine.HEADER))
        layout.add(self.words)
        call_starts = [layout.add([call.address, *call.arguments]) for call in self.calls]
        releases = [call.releases() for call in self.calls]
        for code in map(np.copy, self.code):
            is_call = code[:, 0] == machine.CALL
            made = code[is_call, 2]
            code[is_call, 2] = np.take(call_starts, made)
            header.append(layout.add(code))
            layout.add([row for call in made for row in releases[call]])
            header.append(layout.end)
        starts = [layout.add(np.ascontiguousarray(array).view(np.int64)) for array in arrays]

        data = np.concatenate(layout.parts)
        data[: machine.HEADER] = header
        words = data[machine.HEADER :]
        for call in self.calls:
            words[call.address] = address_of(*call.job.compiled())
        for slot, array, start in zip(self.slots, arrays, starts, strict=True):
            if isinstance(slot, ArrayRef):
                words[slot.words] = array_words(data[start:].ctypes.data, array.shape)
            else:
                words[slot] = data[start : start + len(slot)]
        return BoundDensity(address_of(*machine.RUN.compiled()), data)
