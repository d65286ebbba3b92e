"""Has numba keep compiled code in this package's cache, and not in its own files.

Those have no checksum, so a damaged one crashes or runs wrong code. And their key misses the
helpers that a function calls, yet differs between processes for a closure.
"""

import pickle
import sys
from hashlib import sha256
from typing import Any

import numba
from numba import types
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.forking import wait_before_forking

wait_before_forking(global_compiler_lock)  # numba holds it while it compiles or loads a function


class StoredCode(NullCache):
    """One function's cache. `key` must stand for all of the code that the function runs."""

    def __init__(self, key: str) -> None:
        self.key = key

    def _entry(self, signature: Any) -> str:
        processor = cpu_target.target_context.codegen().magic_tuple()
        arguments = sigutils.normalize_signature(signature)[0]
        parts = self.key, arguments, processor, numba.__version__, sys.version_info[:2]
        return sha256(repr(parts).encode()).hexdigest()[:32]

    def has(self, signature: Any) -> bool:
        """Say whether the store has the function, whole, for these types."""
        return cache.read(self._entry(signature)) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled function, or None."""
        target_context.refresh()
        if (content := cache.read(self._entry(sig))) is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, result: Any) -> None:
        """Keep it, unless it holds addresses of this process."""
        if not result.library.has_dynamic_globals:
            cache.write(self._entry(sig), serialize.dumps(result._reduce()))


def keep_on_disk(kernel: Any, key: str) -> None:
    """Give a function from `numba.njit` a place in the cache."""
    kernel._cache = StoredCode(key)


def is_on_disk(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Say whether such a function is there, for these types."""
    return kernel._cache.has(signature)


@intrinsic
def self_contained(typing_context: Any) -> Any:
    """Make the calling function use its own copies of all that it calls.

    numba optimises a callee again for each caller, so that the copies round differently, and then
    runs whichever copy the process loaded first. Seeded draws would depend on what came before.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        library = context.active_code_library
        optimise = library._optimize_final_module

        def privately() -> None:
            optimise()
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"

        library._optimize_final_module = privately
        return context.get_dummy_value()

    return types.none(), generate
