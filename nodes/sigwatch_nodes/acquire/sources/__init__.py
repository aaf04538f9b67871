"""Source drivers. Each module defines a `Driver` named ``DRIVER``."""

import importlib

from sigwatch.errors import UsageError
from sigwatch_nodes.acquire.sources.driver import Driver
from sigwatch_nodes.config.source import DEVICE_SETTINGS, SourceConfig

MODULES = {
    "mic": "mic",
    "file": "file",
    "loop": "loop",
    "stdin": "stdin",
    "rtsp": "rtsp",
    "rtsps": "rtsp",
    "rtlsdr": "rtlsdr",
    "rtl_tcp": "rtl_tcp",
    "gnuradio": "gnuradio",
}
"""The module that drives each scheme."""


def driver_for(source: SourceConfig) -> Driver:
    """The driver of the source's scheme."""
    if source.scheme not in MODULES:
        raise UsageError(
            f"{source.public_input!r} is not a source: start it with one of {', '.join(MODULES)}, "
            "as in mic:USB or file:dawn.wav"
        )
    driver: Driver = importlib.import_module(f"{__name__}.{MODULES[source.scheme]}").DRIVER
    return driver


def check_source(source: SourceConfig) -> None:
    """Refuse a source that could never be opened, without touching its device."""
    driver = driver_for(source)
    for setting in DEVICE_SETTINGS:
        if getattr(source, setting) is not None and setting not in driver.settings:
            raise UsageError(f"{setting} does not apply to a {source.scheme} source: remove it")
    driver.check(source)
