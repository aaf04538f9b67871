"""The ``[[outputs]]`` tables of the configuration, and the checks that need more than their types."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from sigwatch.errors import UsageError
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.outputs.secrets import Secret, reveal

Name = Annotated[str, Meta(min_length=1, max_length=64)]
Names = Annotated[tuple[str, ...], Meta(min_length=1)]
States = Annotated[tuple[Literal["started", "finished"], ...], Meta(min_length=1)]

MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
WEB_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Access:
    """How to reach an output, with its secrets revealed. Only the host and port may be shown."""

    host: str
    port: int
    tls: bool
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)


class _Output(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="type"):
    url: str | Secret
    ca_file: str | None = None
    sources: Names | None = None
    labels: Names | None = None
    timeout_s: Annotated[float, Meta(gt=0, le=300)] = 10.0
    max_backlog: Annotated[int, Meta(ge=1, le=100_000)] = 10_000
    max_age_s: Annotated[float, Meta(gt=0)] = 86_400.0

    def covers(self, source: str, label: str) -> bool:
        return (self.sources is None or source in self.sources) and (
            self.labels is None or label in self.labels
        )

    def wants(self, record: Record) -> bool:
        return self.covers(record.source, record.label)


class MqttConfig(_Output, frozen=True, kw_only=True, tag="mqtt"):
    """A broker, and the topics to use on it."""

    name: Name = "mqtt"
    username: str | None = None
    password: Secret | str | None = None  # text is let in only to be refused with a cure
    topic: str = "sigwatch"
    home_assistant: bool = True
    discovery_prefix: str = "homeassistant"

    def access(self) -> Access:
        url = reveal(self.url)
        host, port, tls = _address(url, MQTT_PORTS)
        parts = urlsplit(url)
        if parts.username is not None or parts.path.strip("/") or parts.query:
            raise UsageError(
                "its url may hold only a host and port: use the keys username, password and topic"
            )
        if isinstance(self.password, str):
            raise UsageError('keep its password out of the configuration: write password = { env = "NAME" }')
        if self.password is not None and self.username is None:
            raise UsageError("it has a password but no username: add one")
        for topic in (self.topic, self.discovery_prefix):
            if not (
                re.fullmatch(r"(?!\$)[^/+#]+(/[^/+#]+)*", topic) and topic.isprintable() and len(topic) <= 200
            ):
                raise UsageError(
                    f"{topic!r} cannot begin a topic: use a form such as home/sigwatch, without + or #"
                )
        return Access(host, port, tls, url, password=reveal(self.password) if self.password else None)


class WebhookConfig(_Output, frozen=True, kw_only=True, tag="webhook"):
    """A URL to which each event is posted."""

    name: Name = "webhook"
    headers: dict[str, str | Secret] = {}
    states: States = ("started", "finished")

    def wants(self, record: Record) -> bool:
        return record.state in self.states and super().wants(record)

    def access(self) -> Access:
        url = reveal(self.url)
        headers = {name: reveal(value).strip() for name, value in self.headers.items()}
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
                raise UsageError('a header has a malformed name: write it as headers.Name = "value"')
            if name.lower() in ("content-length", "idempotency-key", "transfer-encoding"):
                raise UsageError(f"its header {name} is set by sigwatch: remove it")
            if not (value.isascii() and value.isprintable()):
                raise UsageError(f"the value of its header {name} must be one line of ASCII text")
        return Access(*_address(url, WEB_PORTS), url, headers=headers)


OutputConfig: TypeAlias = MqttConfig | WebhookConfig


def access_to(output: OutputConfig) -> Access:
    """Reads the output's secrets and certificates afresh. A `UsageError` names the output."""
    try:
        access = output.access()
        if output.ca_file is not None:
            _check_ca_file(output.ca_file, access)
    except UsageError as error:
        raise UsageError(f"output {output.name!r}: {error}") from None
    return access


def check_outputs(
    outputs: Sequence[OutputConfig], labels: Mapping[str, Collection[str]] | None = None
) -> None:
    """Raises `UsageError` unless every output could work.

    Parameters
    ----------
    labels
        What each source can report. A filter that names anything else would never match, so it is refused.
    """
    names = [output.name for output in outputs]
    for output in outputs:
        if names.count(output.name) > 1:
            raise UsageError(f"two outputs are named {output.name!r}: give each a name of its own")
        access_to(output)
        if labels is not None:
            _check_filter(output.name, "source", output.sources, labels.keys())
            heard = {label for source in output.sources or labels for label in labels[source]}
            _check_filter(output.name, "label", output.labels, heard)


def _check_filter(output: str, what: str, wanted: Sequence[str] | None, known: Collection[str]) -> None:
    for name in wanted or ():
        if name not in known:
            raise UsageError(
                f"output {output!r}: there is no {what} {name!r}: use {', '.join(sorted(known))}"
            )


def _address(url: str, ports: Mapping[str, int]) -> tuple[str, int, bool]:
    """The host, the port and whether to use TLS. The error does not quote the URL, which may hold a token."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ports and parts.hostname and url.isprintable() and " " not in url:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port or ports[parts.scheme], parts.scheme.endswith("s")
    except ValueError:
        pass
    raise UsageError(f"its url is malformed: write it as {' or '.join(f'{s}://HOST[:PORT]' for s in ports)}")


def _check_ca_file(ca_file: str, access: Access) -> None:
    import ssl

    if not access.tls:
        raise UsageError("it has a ca_file, but its url does not use TLS: use mqtts:// or https://")
    try:
        ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError):
        raise UsageError(
            f"cannot read certificates from {ca_file}: give the full path of a PEM file"
        ) from None
