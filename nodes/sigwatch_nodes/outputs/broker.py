"""One connection to an MQTT broker, driven by the calling thread. After an error, make another."""

import socket
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from sigwatch_nodes.outputs.config import Access, MqttConfig
from sigwatch_nodes.outputs.sink import DeliveryError, explain
from sigwatch_nodes.outputs.topics import identifier

KEEPALIVE_S = 30
POLL_S = 0.1


class Connection:
    """Publishes at QoS 1 and waits for each acknowledgement, so that the backlog is the only queue.

    Attributes
    ----------
    found
        The subscribed topics on which the broker had retained a message.
    """

    def __init__(self, config: MqttConfig, access: Access, will: tuple[str, bytes]) -> None:
        self.found: set[str] = set()
        self._timeout_s = config.timeout_s
        self._verdict: ReasonCode | None = None
        # A steady id makes the broker end a half-open predecessor now. Later, its will would overrule us.
        client_id = identifier(socket.gethostname(), config.topic, config.name)[-8:]
        self._client = Client(CallbackAPIVersion.VERSION2, f"sigwatch{client_id}", reconnect_on_failure=False)
        self._client.connect_timeout = config.timeout_s
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message
        self._client.will_set(*will, qos=1, retain=True)
        if config.username is not None:
            self._client.username_pw_set(config.username, access.password)
        try:
            if access.tls:
                self._client.tls_set_context(ssl.create_default_context(cafile=config.ca_file))
            self._client.connect(access.host, access.port, KEEPALIVE_S)
            self._wait_for(self._client.is_connected)
        except (OSError, DeliveryError) as error:
            self.abandon()
            raise DeliveryError(explain(error) if isinstance(error, OSError) else error) from None

    def subscribe(self, topic: str) -> None:
        self._client.subscribe(topic)

    def publish(self, payloads: Mapping[str, bytes], *, retain: bool) -> None:
        for topic, payload in payloads.items():
            receipt = self._client.publish(topic, payload, qos=1, retain=retain)
            if receipt.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
                raise DeliveryError("the connection was lost")
            self._wait_for(receipt.is_published)

    def poll(self, timeout_s: float = 0.0) -> None:
        """Reads what has arrived, and keeps the connection alive."""
        code = self._client.loop(timeout_s)
        if self._verdict is not None and self._verdict.is_failure:
            raise DeliveryError(
                f"the broker refused the connection ({self._verdict}): check username and password"
            )
        if code != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise DeliveryError("the connection was lost")

    def disconnect(self) -> None:
        """Leaves without setting off the will."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if (link := self._client.socket()) is not None:
            with suppress(OSError):
                link.close()
        # The callbacks close a cycle, which would keep the client's own sockets open until it is collected.
        self._client.on_connect = self._client.on_message = None

    def _wait_for(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._timeout_s
        while not done():
            if time.monotonic() > deadline:
                raise DeliveryError("no answer within timeout_s")
            self.poll(POLL_S)

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, verdict: ReasonCode, _: object
    ) -> None:
        self._verdict = verdict

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        if message.retain:
            self.found.add(message.topic)
