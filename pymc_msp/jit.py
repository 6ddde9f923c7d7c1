"""How kernels are compiled, cached and spread over threads."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

T = TypeVar("T")

# Full fast-math would assume away the infinities that mark a point outside the support.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}

_IMPORTED_IN = os.getpid()
_POOL = ThreadPoolExecutor(max(numba.config.NUMBA_NUM_THREADS - 1, 1), "pymc-msp")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk if any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile into each caller, so that the caller's loop can be vectorised."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def thread_count() -> int:
    """`NUMBA_NUM_THREADS`; but 1 in a sampler's or joblib's worker, whose siblings fill the cores.

    A forked process must not use the pool in any case: it has none of its threads.
    """
    worker = os.getpid() != _IMPORTED_IN or multiprocessing.parent_process() is not None
    return 1 if worker else numba.config.NUMBA_NUM_THREADS


def thread_map(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`[function(item) for item in items]`, for functions that release the interpreter lock."""
    threads = min(thread_count(), len(items))

    def share(k: int) -> list[T]:
        return [function(item) for item in items[k::threads]]

    others = [_POOL.submit(share, k) for k in range(1, threads)]
    shares = [share(0), *(future.result() for future in others)] if items else []
    return [shares[i % threads][i // threads] for i in range(len(items))]
