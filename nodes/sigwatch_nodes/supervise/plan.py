"""Which processes a configuration needs."""

import os
from collections.abc import Mapping
from typing import NamedTuple

from sigwatch_nodes.acquire.sources import driver_for
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.roles import Role

MAX_DEFAULT_ANALYSERS = 4


class Node(NamedTuple):
    name: str
    role: Role
    sources: tuple[str, ...] = ()


def plan(config: Config) -> list[Node]:
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    n_analysers = config.analysers or min(len(config.sources), n_cores, MAX_DEFAULT_ANALYSERS)
    analysers = [Node(f"analyse-{number}", "analyse") for number in range(1, n_analysers + 1)]
    here = {name: source for name, source in config.sources.items() if not source.remote}
    return [Node("publish", "publish"), *analysers, *acquirers(here)]


def acquirers(sources: Mapping[str, SourceConfig]) -> list[Node]:
    """One for each device, so that its faults stay its own, and one that all files share."""
    shared = tuple(name for name, source in sources.items() if not driver_for(source).isolated)
    own = [Node(f"acquire-{name}", "acquire", (name,)) for name in sources if name not in shared]
    return [*own, Node("acquire", "acquire", shared)] if shared else own
