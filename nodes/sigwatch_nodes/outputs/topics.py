"""The MQTT topics, and the descriptions by which Home Assistant discovers them."""

import hashlib
import re
from importlib.metadata import version
from urllib.parse import quote

import msgspec

from sigwatch.signals import Kind
from sigwatch_nodes.outputs.config import MqttConfig

VERSION = version("sigwatch")


def level(text: str) -> str:
    """`text` as one level of a topic: separators, wildcards and control characters are percent-encoded."""
    return "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in text)


def identifier(*names: str) -> str:
    """In the letters that Home Assistant allows. The hash keeps apart names that differ only in others."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(names))[:64]
    return f"{readable}_{hashlib.sha256(msgspec.json.encode(names)).hexdigest()[:8]}"


class Topics:
    def __init__(self, config: MqttConfig) -> None:
        self._root = config.topic
        self._discovery_root = f"{config.discovery_prefix}/binary_sensor/{identifier(config.topic)}"
        self.status = f"{self._root}/status"
        self.all_discovery = f"{self._discovery_root}/+/config"

    def source_status(self, source: str) -> str:
        return f"{self._root}/{level(source)}/status"

    def event(self, source: str, label: str) -> str:
        return f"{self._root}/{level(source)}/{level(label)}/event"

    def state(self, source: str, label: str) -> str:
        return f"{self._root}/{level(source)}/{level(label)}/state"

    def discovery(self, source: str, label: str) -> str:
        return f"{self._discovery_root}/{identifier(source, label)}/config"

    def description(self, source: str, label: str, kind: Kind) -> bytes:
        """A binary sensor, on a device that stands for the source."""
        look = {"device_class": "sound"} if kind == "audio" else {"icon": "mdi:radio-tower"}
        return msgspec.json.encode(
            {
                "name": label.replace("_", " "),
                "unique_id": identifier(self._root, source, label),
                "state_topic": self.state(source, label),
                "json_attributes_topic": self.event(source, label),
                "availability": [{"topic": self.status}, {"topic": self.source_status(source)}],
                "availability_mode": "all",
                "qos": 1,
                "device": {
                    "identifiers": [identifier(self._root, source)],
                    "name": source,
                    "manufacturer": "sigwatch",
                    "sw_version": VERSION,
                },
                "origin": {"name": "sigwatch", "sw_version": VERSION},
                **look,
            }
        )
