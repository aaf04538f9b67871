"""Choosing the workers that ``--jobs`` or ``--scheduler`` ask for."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from sigwatch.errors import UsageError
from sigwatch.workers import Workers


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers | None]:
    """Processes of our own, those of a Dask scheduler, or None if neither is asked for."""
    if jobs is None and scheduler is None:
        yield None
        return
    if jobs is not None and scheduler is not None:
        raise UsageError("--jobs is for this machine and --scheduler for a cluster; give only one")
    with ExitStack() as resources:
        for ending in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(ending) == signal.SIG_DFL:  # Tidy up first. Under nohup, carry on.
                signal.signal(ending, lambda number, _: sys.exit(128 + number))
                resources.callback(signal.signal, ending, signal.SIG_DFL)
        if jobs is not None:
            from sigwatch_nodes.batch.pool import Pool

            yield Pool(jobs, resources)
        elif scheduler is not None:
            if find_spec("distributed") is None:
                raise UsageError("--scheduler needs Dask; install sigwatch with the extra dask")
            from sigwatch_nodes.batch.cluster import Cluster

            yield Cluster(scheduler, resources)
