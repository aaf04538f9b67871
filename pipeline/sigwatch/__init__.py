"""Say what is in a sound or a radio band, with models learned from tagged recordings.

The names in `__all__` are the public interface; the modules beneath may change in any release. They load
on first use, so that importing this package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sigwatch.errors import InputError, SigwatchError, UsageError

if TYPE_CHECKING:
    from sigwatch.detection.events import Event, Result
    from sigwatch.learning.training import train
    from sigwatch.model import Model, load
    from sigwatch.paper.estimator import MIMLCDL
    from sigwatch.stream import Stream

__all__ = [
    "MIMLCDL",
    "Event",
    "InputError",
    "Model",
    "Result",
    "SigwatchError",
    "Stream",
    "UsageError",
    "load",
    "train",
]

_HOMES = {
    "Event": "detection.events",
    "Result": "detection.events",
    "train": "learning.training",
    "Model": "model",
    "load": "model",
    "MIMLCDL": "paper.estimator",
    "Stream": "stream",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
