"""Where a supervised node begins: ``python -m sigwatch_nodes.supervise NAME LIFELINE [LISTENER]``."""

import logging
import os
import signal
import socket
import sys
from typing import NoReturn

from sigwatch.errors import SigwatchError
from sigwatch_nodes.logs import start_logging
from sigwatch_nodes.roles import play, wind_up
from sigwatch_nodes.supervise.lifeline import Lifeline
from sigwatch_nodes.supervise.plan import plan


def _end_group() -> None:
    """With no supervisor left to do it, kill this node and whatever it has started."""
    os.killpg(os.getpid(), signal.SIGKILL)


def main(name: str, *descriptors: str) -> NoReturn:
    # The supervisor alone answers a hang-up. And a node is not in the terminal's foreground, yet may write.
    for number in (signal.SIGHUP, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    end, *listeners = (socket.socket(fileno=int(descriptor)) for descriptor in descriptors)
    end.set_inheritable(False)
    lifeline = Lifeline(end, _end_group)
    lifeline.stop_on_signals()
    start_logging(name)
    node = next(node for node in plan(lifeline.orders.config) if node.name == name)
    try:
        lifeline.sign_off(exit_code=play(node.role, lifeline, node.sources, next(iter(listeners), None)))
    except SigwatchError as error:
        lifeline.sign_off(refusal=str(error).encode(errors="backslashreplace").decode())
    except Exception:
        logging.getLogger("sigwatch_nodes").exception("crashed")
    wind_up()
    if lifeline.is_orphaned:
        _end_group()
    os._exit(0)


main(*sys.argv[1:])
