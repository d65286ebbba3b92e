"""Has numba keep compiled code in a store of the caller's, and not in its own files.

Those have no checksum, so a damaged one crashes or runs wrong code. And their key misses the
helpers that a function calls, yet differs between processes for a closure.
"""

import pickle
import sys
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

COMPILER_LOCK = global_compiler_lock
"""numba holds it while it compiles or loads a function."""


class StoredCode(NullCache):
    """One function's cache. `key` must stand for all of the code that the function runs."""

    def __init__(
        self, key: str, read: Callable[[str], bytes | None], write: Callable[[str, bytes], None]
    ) -> None:
        self.key, self._read, self._write = key, read, write

    def _entry(self, signature: Any) -> str:
        processor = cpu_target.target_context.codegen().magic_tuple()
        types = sigutils.normalize_signature(signature)[0]
        parts = self.key, types, processor, numba.__version__, sys.version_info[:2]
        return sha256(repr(parts).encode()).hexdigest()[:32]

    def has(self, signature: Any) -> bool:
        """Say whether the store has the function, whole, for these types."""
        return self._read(self._entry(signature)) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled function, or None."""
        target_context.refresh()
        if (content := self._read(self._entry(sig))) is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, result: Any) -> None:
        """Keep it, unless it holds addresses of this process."""
        if not result.library.has_dynamic_globals:
            self._write(self._entry(sig), serialize.dumps(result._reduce()))


def keep_in(code: StoredCode, function: Any) -> Any:
    """Give a function from `numba.njit` this cache, and return it."""
    function._cache = code
    return function


def stored_code(function: Any) -> StoredCode:
    """Return the cache that `keep_in` gave a function."""
    return function._cache


def c_function(code: StoredCode, function: Callable[..., Any], signature: Any) -> Any:
    """Like `numba.cfunc`, with this cache and with IEEE's arithmetic."""
    types = sigutils.normalize_signature(signature)
    found = keep_in(code, CFunc(function, types, locals={}, options={"error_model": "numpy"}))
    found.compile()
    return found
