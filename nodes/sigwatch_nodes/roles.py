"""Running one node in this process. Each role imports only what it needs: only analysers load Numba."""

import logging
import socket
from collections.abc import Sequence
from typing import Literal, TypeAlias

import zmq

from sigwatch_nodes.control import Control

Role: TypeAlias = Literal["acquire", "analyse", "publish", "train"]


def play(role: Role, control: Control, sources: Sequence[str], listener: socket.socket | None) -> int | None:
    """Run a node until it ends. Returns the daemon's exit code if that is because all its work is over."""
    if role == "publish":
        from sigwatch_nodes.publish.node import Publisher

        assert listener is not None
        with control.busy(frozen=True):
            publisher = Publisher(control, listener)
        return publisher.run()
    if role == "analyse":
        from sigwatch_nodes.analyse.node import AnalyserNode

        AnalyserNode(control).run()
    elif role == "train":
        from sigwatch_nodes.train.node import TrainNode

        TrainNode(control).run()
    else:
        from sigwatch_nodes.acquire.node import Acquirer

        Acquirer(control, sources).run()
    return None


def wind_up() -> None:
    """Let the last messages and log lines leave.

    The caller then ends the process with `os._exit`, as an orderly exit would wait for any library that is
    stuck in a device.
    """
    zmq.Context.instance().destroy()
    logging.shutdown()
