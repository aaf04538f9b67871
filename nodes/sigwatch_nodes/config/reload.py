"""What SIGHUP changes in a running daemon."""

import logging
from collections.abc import Callable

from msgspec.structs import asdict, replace

from sigwatch.errors import UsageError
from sigwatch_nodes.config.checks import check_config
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.control import Orders
from sigwatch_nodes.models import Shelf

log = logging.getLogger(__name__)


def reloaded(orders: Orders, read: Callable[[], Config], shelf: Shelf) -> Orders:
    """The orders with the configuration read again, or with the old one if the new one is bad."""
    try:
        wanted = read()
        config = _adopt(orders.config, wanted)
        check_config(config, shelf)
    except UsageError as error:
        log.error("the configuration was not reloaded, and the old one stays: %s", error)
        return replace(orders, reload_ok=False)
    log.info("reloaded the configuration (%d)", orders.n_reloads + 1)
    if ignored := [key for key, value in asdict(wanted).items() if value != getattr(config, key)]:
        log.warning("restart sigwatch to apply the other changes to: %s", ", ".join(ignored))
    return replace(orders, config=config, n_reloads=orders.n_reloads + 1, reload_ok=True)


def _adopt(running: Config, wanted: Config) -> Config:
    """`running`, with all that can change without reopening a device or a socket."""
    sources = dict(running.sources)
    for name in sources.keys() & wanted.sources.keys():
        new = wanted.sources[name]
        sources[name] = replace(sources[name], classes=new.classes, clips=new.clips)
    return replace(
        running,
        sources=sources,
        history=wanted.history,
        clips=wanted.clips,
        training=wanted.training,
        outputs=wanted.outputs,
    )
