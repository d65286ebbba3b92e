"""Keeps a fork from copying a lock that is held."""

import os
from typing import Any


def wait_before_forking(lock: Any) -> None:
    """Have a fork wait for a lock. A child that inherited it held would wait for ever.

    A fork takes the locks in the reverse order of these calls, so name the innermost first.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
