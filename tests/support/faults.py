"""Inflicts faults on a real daemon, broker and disk, and audits what was announced, stored and counted."""

import os
import signal
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

import soundfile as sf

from sigwatch_nodes.history.reader import Query, read_events
from sigwatch_nodes.history.record import Record
from support.daemon import Daemon, Listener, is_alive
from support.disks import fill, small_disk
from support.services import Subscriber, eventually, free_port, mosquitto

NODES = ("acquire", "analyse-1", "publish")
FAULTS = (*(f"{verb} {node}" for verb in ("kill", "stop") for node in NODES), "broker outage", "full disk")
SOURCES = ("a", "b")
TOUCHING = timedelta(seconds=0.05)


@dataclass
class Audit:
    """`recoveries_s` has, for each fault, the time until every source had a new window published."""

    recoveries_s: list[tuple[str, float]]
    n_announced: int
    n_missing: int
    stored_twice: list[tuple[Record, Record]]
    n_analysed: int
    n_counted_lost: int
    n_unaccounted: int
    n_processes_left: int


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


class _Run:
    def __init__(self, folder, model, samples, rate_hz, stack):
        sf.write(folder / "scene.wav", samples, rate_hz)
        self.disk = stack.enter_context(small_disk(folder / "disk", 64))
        self.broker = stack.enter_context(mosquitto(folder))
        self.subscribers = [stack.enter_context(Subscriber(self.broker.port))]
        pub = f"tcp://127.0.0.1:{free_port()}"
        (folder / "faults.toml").write_text(
            f'pub = "{pub}"\nanalysers = 1\nclips = {{ quota_mb = 10, min_free_mb = 5 }}\n'
            + "".join(f'[sources.{name}]\ninput = "loop:scene.wav"\nmodel = "{model}"\n' for name in SOURCES)
            + f'[[outputs]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{self.broker.port}"\n'
        )
        self.listener = stack.enter_context(Listener(pub))
        self.daemon = stack.enter_context(Daemon(folder, folder / "faults.toml", state=self.disk / "state"))
        self.pids, self._stack = set(), stack

    def wait_for_flow(self):
        """Until each source has published a window that ends after now. Returns how long that took."""
        now_s = time.time()

        def flows():
            latest = {window["source"]: window["end_utc"] for window in self.listener.heard["window"][-100:]}
            return all(name in latest and _seconds(latest[name]) > now_s + 0.1 for name in SOURCES)

        self.daemon.wait_for(flows)
        return time.time() - now_s

    def wait_for_announcement(self):
        n_before = len(self.listener["event"])
        self.daemon.wait_for(lambda: len(self.listener["event"]) > n_before)

    def inflict(self, fault):
        if fault == "broker outage":
            self.broker.stop()
            recovery_s = self.wait_for_flow()
            self.wait_for_announcement()
            self.broker.start()
            self.subscribers.append(self._stack.enter_context(Subscriber(self.broker.port)))
        elif fault == "full disk":
            filler = fill(self.disk)
            recovery_s = self.wait_for_flow()
            self.wait_for_announcement()
            assert self.daemon.get("/metrics").status_code == 200
            filler.unlink()
        else:
            verb, node = fault.split()
            pid = self.daemon.wait_for(lambda: (pid := self.daemon.pids().get(node)) not in self.pids and pid)
            self.pids.add(pid)
            os.kill(pid, signal.SIGKILL if verb == "kill" else signal.SIGSTOP)
            recovery_s = self.wait_for_flow()
        return recovery_s


def run_faults(folder, model, samples, rate_hz, faults, pause_s=lambda: 0.0):
    """Two sources loop `samples`, which must hold an event every few seconds."""
    with ExitStack() as stack:
        run = _Run(folder, model, samples, rate_hz, stack)
        run.wait_for_flow()
        recoveries_s = []
        for fault in faults:
            time.sleep(pause_s())
            recoveries_s.append((fault, run.inflict(fault)))
        eventually(lambda: run.subscribers[-1].events)
        run.pids |= set(run.daemon.pids().values())
        assert run.daemon.stop() == 0
        stored = [entry.record for entry in read_events(run.daemon.state, Query())]

    told = [*run.daemon.events, *run.listener["event"], *(e for each in run.subscribers for e in each.events)]
    announced = {event["id"] for event in told}
    windows, gaps = run.listener["window"], run.listener["gap"]
    return Audit(
        recoveries_s=recoveries_s,
        n_announced=len(announced),
        n_missing=len(announced - {record.id for record in stored if record.finished}),
        stored_twice=find_doubles(stored),
        n_analysed=len({(window["source"], window["stream"], window["sequence"]) for window in windows}),
        n_counted_lost=sum(sum(gap["dropped"].values()) for gap in gaps),
        n_unaccounted=sum(count_unaccounted(windows, gaps, source) for source in SOURCES),
        n_processes_left=sum(map(is_alive, run.pids)),
    )


def find_doubles(records):
    """Stored events that overlap another of their source and label, or all but touch it."""
    alike = defaultdict(list)
    for record in sorted(records, key=lambda record: record.start_utc):
        alike[record.source, record.label].append(record)
    return [
        (a, b) for group in alike.values() for a, b in pairwise(group) if b.start_utc < a.end_utc + TOUCHING
    ]


def count_unaccounted(windows, gaps, source):
    """Windows that were neither published nor counted as lost.

    Within a stream, sequence numbers tell exactly. Between two streams the clock does, to within one window.
    """
    heard = {(w["stream"], w["sequence"]): _seconds(w["end_utc"]) for w in windows if w["source"] == source}
    lost = {(gap["stream"], gap["sequence"]): gap["dropped"] for gap in gaps if gap["source"] == source}
    order = sorted(heard, key=heard.get)
    hop_s = median(heard[b] - heard[a] for a, b in pairwise(order))
    n_unaccounted = order[0][1]
    for a, b in pairwise(order):
        counted = lost.get(b, {"overload": 0, "gap": 0})
        if a[0] == b[0]:
            n_unaccounted += abs(b[1] - a[1] - 1 - counted["overload"])
        else:
            n_missed = round((heard[b] - heard[a]) / hop_s) - 1
            n_unaccounted += max(abs(n_missed - counted["overload"] - counted["gap"]) - 1, 0)
    return n_unaccounted
