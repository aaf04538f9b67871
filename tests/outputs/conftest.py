import time
import uuid

import msgspec
import pytest
from prometheus_client import CollectorRegistry

from sigwatch.detection.events import Event
from sigwatch_nodes.history.record import Origin, Record
from sigwatch_nodes.outputs import courier
from sigwatch_nodes.outputs.config import OutputConfig
from sigwatch_nodes.outputs.dispatcher import Dispatcher, SourceInfo
from support import services

SOURCES = {"porch": SourceInfo("audio", ("dog", "crying_baby")), "roof": SourceInfo("iq", ("remote",))}


class Publisher:
    """Drives the outputs as the publisher does. An output is given as its table in the configuration."""

    def __init__(self, state):
        self.registry = CollectorRegistry()
        self.outputs = Dispatcher(state, self.registry)

    def configure(self, *tables, sources=SOURCES):
        self.outputs.configure(msgspec.convert(tables, list[OutputConfig]), sources)

    def start(self, label="dog", source="porch", age_s=0):
        origin = Origin(
            source=source, stream="s", zero_utc_s=time.time() - age_s, model="m", model_fingerprint="f"
        )
        event = Event(label=label, start_s=0, end_s=1, score=0.8, threshold=0.5)
        record = Record.of(event, origin, id=uuid.uuid4().hex, finished=False)
        self.outputs.send(record)
        return record

    def finish(self, record):
        self.outputs.send(msgspec.structs.replace(record, state="finished"))
        return record

    def metric(self, name, output, **labels):
        return self.registry.get_sample_value(f"sigwatch_output_{name}", {"output": output, **labels})


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "FIRST_BACKOFF_S", 0.02)
    monkeypatch.setattr(courier, "MAX_BACKOFF_S", 0.16)
    monkeypatch.setattr(courier, "IDLE_S", 0.05)
    started = []

    def start(*tables, state=tmp_path, sources=SOURCES):
        started.append(Publisher(state))
        started[-1].configure(*tables, sources=sources)
        return started[-1]

    yield start
    for each in started:
        each.outputs.close()


@pytest.fixture
def receiver():
    with services.Receiver() as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with services.mosquitto(tmp_path) as server:
        yield server
