"""The whole configuration. Its keys are those of the TOML file."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.config.tls import TlsConfig
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.outputs.config import OutputConfig
from sigwatch_nodes.outputs.secrets import Secret
from sigwatch_nodes.state import default_state_dir
from sigwatch_nodes.train.config import TrainingConfig


class Config(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What the daemon does.

    Attributes
    ----------
    listen, token
        The ``HOST:PORT`` of the HTTP server, and what its clients must present.
    hub, pub
        The ZeroMQ addresses for the nodes and for subscribers. By default, sockets in the state folder.
    key, trusted_network
        This host's key file, or the word that sockets off loopback need none.
    analysers
        How many to start. By default, one for each source, up to the number of cores or four.
    """

    sources: dict[str, SourceConfig] = {}
    state: str = msgspec.field(default_factory=lambda: str(default_state_dir()))
    listen: str = "127.0.0.1:9750"
    token: Secret | None = None
    tls: TlsConfig | None = None
    hub: str | None = None
    pub: str | None = None
    key: str | None = None
    trusted_network: bool = False
    analysers: Annotated[int, Meta(ge=1, le=256)] | None = None
    device: Literal["auto", "cpu", "cuda"] = "auto"
    history: HistoryConfig = HistoryConfig()
    clips: ClipsConfig = ClipsConfig()
    training: TrainingConfig = TrainingConfig()
    outputs: tuple[OutputConfig, ...] = ()

    @property
    def state_dir(self) -> Path:
        return Path(self.state)
