"""A task as a worker sees it: pickled bytes in and out, so that nothing in between needs to understand them.

Pickles pass only between one command and its workers. They are never stored beyond its end.
"""

import pickle
from functools import cache, cached_property
from typing import Any


class Parcel:
    """A value that many tasks share. It is unpacked once in each process."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self._data)

    def __reduce__(self) -> tuple[object, ...]:
        return Parcel, (self._data,)


def pack(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def perform(shared: Parcel, call: bytes) -> bytes:
    """`call` holds a function and its arguments."""
    prepare()
    function, arguments = pickle.loads(call)
    return pack(function(shared.value, *arguments))


@cache
def prepare() -> None:
    """Tune this process as the command line tunes its own."""
    from threadpoolctl import threadpool_limits

    from sigwatch_nodes.cli.memory import reuse_freed_memory

    reuse_freed_memory()
    import numpy  # noqa: F401 (Only a BLAS that is loaded can be limited.)

    threadpool_limits(1)
