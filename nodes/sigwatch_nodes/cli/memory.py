"""Tuning the process for a long run of batches."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
_REUSED_BYTES = 32 * 2**20


def reuse_freed_memory() -> None:
    """Stop glibc from returning each batch's arrays to the kernel, only to fault them in again.

    That costs nearly as much as the analysis itself. The peak of memory stays the same.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, _REUSED_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * _REUSED_BYTES)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """What is made inside, such as modules, lives as long as the process: spare the collector the search."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
