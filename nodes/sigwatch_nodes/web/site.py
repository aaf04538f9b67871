"""The parts of the daemon that the routes may use. All are safe to use from the server's threads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sigwatch_nodes.history.recorder import Recorder
from sigwatch_nodes.publish.replay import Replay
from sigwatch_nodes.publish.status import Status
from sigwatch_nodes.train.trainer import Trainer
from sigwatch_nodes.web.exchange import Worker
from sigwatch_nodes.web.pictures import Painter


@dataclass(frozen=True)
class Site:
    """Of the `recorder`, only `save` and `reviews` are for these threads."""

    state: Path
    status: Callable[[], Status]
    replays: Mapping[str, Replay]
    recorder: Recorder
    trainer: Trainer
    worker: Worker = field(default_factory=Worker)
    painter: Painter = field(default_factory=Painter)
