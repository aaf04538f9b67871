"""What the library asks of other processes that work for it. Whoever starts them provides it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeVar

from sigwatch.errors import SigwatchError

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")


class WorkerLostError(SigwatchError):
    """One task was tried several times, and its worker died each time."""

    def __init__(self) -> None:
        super().__init__("every worker that took it on died; check their memory, or use fewer of them")


class Task(Protocol[T_co]):
    def result(self) -> T_co:
        """Wait for the outcome, and ask only once. A task whose worker dies is given to another."""


class Workers(Protocol):
    """Any thread may use them."""

    @property
    def count(self) -> int:
        """How many tasks can run at a time."""

    @property
    def folder(self) -> Path:
        """For temporary files that tasks read. It is removed afterwards."""

    def share(self, value: object) -> object:
        """A handle for `submit` on a value that many tasks need. It travels to each worker only once."""

    def submit(self, function: Callable[..., T], shared: object, *arguments: Any) -> Task[T]:
        """Start ``function(value, *arguments)``, where `shared` is the handle on `value`."""
