"""What every kind of output provides, and how it fails."""

import ssl
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from sigwatch.signals import Kind
from sigwatch_nodes.outputs.backlog import Message


class SourceInfo(NamedTuple):
    """A source, and the labels that it can report."""

    kind: Kind
    labels: tuple[str, ...]
    up: bool = False


class DeliveryError(Exception):
    """Worth trying again. The text is logged, so it holds no secret."""


class RejectedError(DeliveryError):
    """The receiver works, and will never take this message."""


class Sink(Protocol):
    """A connection, used by one thread. Each call ends within a few of the output's time-outs."""

    def maintain(self, sources: Mapping[str, SourceInfo]) -> None:
        """Called before each delivery, and about once a second while idle."""

    def deliver(self, message: Message) -> None:
        """Returns once the receiver has acknowledged the message."""

    def close(self) -> None: ...


def explain(error: BaseException) -> str:
    """The cause in the operating system's words. A library's own may quote a URL or a header."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({cause.verify_message}): check the url, or set ca_file"
        if isinstance(cause, TimeoutError):
            return "no answer within timeout_s"
        if isinstance(cause, OSError) and cause.strerror:
            return cause.strerror
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__
