"""The time that a fit has left."""

import math
from collections.abc import Iterable, Iterator
from time import monotonic


class OutOfTimeError(ValueError):
    """The deadline came before there was anything to return."""


class Deadline:
    """The moment that is so many seconds from now; with None, never.

    Attributes
    ----------
    reached
        Whether any work has been cut short by it, or by a `share` of it.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._at = math.inf if seconds is None else monotonic() + seconds
        self._whole, self.reached = self, False

    @property
    def is_set(self) -> bool:
        """Whether it will ever come."""
        return self._at < math.inf

    def passed(self) -> bool:
        """Say whether to stop. Ask only while there is work left, since a yes is recorded."""
        if monotonic() < self._at:
            return False
        self.reached = self._whole.reached = True
        return True

    def share(self, fraction: float) -> "Deadline":
        """Return the deadline of a stage that may use this fraction of the time left."""
        stage = Deadline(fraction * (self._at - monotonic()))
        stage._whole = self._whole
        return stage

    def within[T](self, items: Iterable[T], least: int = 1) -> Iterator[T]:
        """Yield the items until it has passed, but `least` of them in any case."""
        for count, item in enumerate(items):
            if count >= least and self.passed():
                return
            yield item


NEVER = Deadline()
