"""The analyser's main loop. It holds models and nothing else, so any analyser can take any window."""

import logging
import time
from collections.abc import Sequence
from typing import Literal

import numpy as np

from sigwatch.analysis import Analyser
from sigwatch.backend import choose_device
from sigwatch.files.iq import parse_sample_format
from sigwatch.manifest import parse_manifest
from sigwatch.model import analyser_of, from_bytes
from sigwatch.signals import SAMPLE_TYPES, Signal
from sigwatch_nodes.cli.memory import reuse_freed_memory
from sigwatch_nodes.control import Control
from sigwatch_nodes.wire.link import Link
from sigwatch_nodes.wire.messages import Failed, Job, Load, Ping, Ready, Scores
from sigwatch_nodes.wire.sockets import hub_endpoint

log = logging.getLogger(__name__)

READY_S = 0.5
HAIL_S = 0.05
WARM_UP_RATES_HZ = {"audio": 48e3, "iq": 250e3}


class AnalyserNode:
    def __init__(self, control: Control) -> None:
        reuse_freed_memory()
        self._control = control
        self._link = Link(hub_endpoint(control.orders.config), control.bell)
        self._models: dict[str, Analyser] = {}
        device = choose_device(control.orders.config.device)
        self._device: Literal["cpu", "cuda"] = "cpu" if device.name == "cpu" else "cuda"

    def run(self) -> None:
        ready_at_s = 0.0
        while self._control.keep_going():
            if time.monotonic() >= ready_at_s:
                is_heard = self._link.send(Ready(models=list(self._models), device=self._device))
                ready_at_s = time.monotonic() + (READY_S if is_heard else HAIL_S)
            for header, buffers in self._link.receive(ready_at_s - time.monotonic()):
                match header:
                    case Job():
                        with self._control.busy():
                            self._link.send(self._score(header, buffers))
                    case Load():
                        self._models = {key: self._models[key] for key in self._models.keys() - header.drop}
                        with self._control.busy(frozen=True):
                            self._load(header.model, buffers[0])
                        ready_at_s = 0.0
                    case Ping():
                        pass
                    case _:
                        self._link.reject("unexpected", "it is not for an analyser")
        self._link.close()

    def _load(self, fingerprint: str, data: bytes) -> None:
        model = from_bytes(data, f"the model {parse_manifest(data).name}", device=self._device)
        analyser = self._models[fingerprint] = analyser_of(model)
        _warm_up(analyser)
        log.info("running %s (%s) on %s", analyser.manifest.name, fingerprint, self._device)

    def _score(self, job: Job, buffers: Sequence[bytes]) -> Scores | Failed:
        try:
            windows = [
                parse_sample_format(name).decode(data)
                for name, data in zip(job.sample_formats, buffers, strict=True)
            ]
            return Scores(job=job.id, observations=self._models[job.model].observe(windows, job.rate_hz))
        except Exception as error:  # One bad window must not stop those of every other source.
            log.exception("analysis failed")
            return Failed(job=job.id, problem=f"{type(error).__name__}: {error!s:.200}")


def _warm_up(analyser: Analyser) -> None:
    """Analyse a burst of tone in noise, so that the kernels are compiled before a real window waits."""
    kind = analyser.manifest.kind
    geometry = analyser.manifest.geometry(Signal(kind, WARM_UP_RATES_HZ[kind]))
    index = np.arange(geometry.window_samples)
    tone = 0.3 * np.exp(0.4j * index) * (abs(index - len(index) / 2) < len(index) / 8)
    samples = (tone if kind == "iq" else tone.real) + np.random.default_rng(0).normal(0, 1e-2, len(index))
    analyser.observe([samples.astype(SAMPLE_TYPES[kind])], geometry.rate_hz)
