"""From windows of samples to scores: front end, coder and head. Files and live sources both come here."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigwatch.backend import Array, Floats, beside, constant, namespace, to_host
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import Head, pool, sigmoid
from sigwatch.detection.readings import Observation
from sigwatch.frontend.instances import Instance
from sigwatch.manifest import Manifest, membership
from sigwatch.signals import Samples

EVIDENCE_SHARE = 0.4
"""A class is placed where its atoms reach this share of their peak activity in the window."""


class Analyser(NamedTuple):
    """A model's parts, with their arrays on one device."""

    manifest: Manifest
    coder: Coder
    head: Head

    def observe(self, windows: Sequence[Samples], rate_hz: float) -> list[list[Observation]]:
        """The observations in each of `windows`, which may come from different sources of one rate."""
        observations = []
        for _, alike in itertools.groupby(windows, key=len):
            observations += self._observe(np.stack(list(alike)), rate_hz)
        return observations

    def membership(self) -> Floats:
        return membership(self.manifest.owners)

    def _observe(self, windows: Samples, rate_hz: float) -> list[list[Observation]]:
        instances = self.manifest.frontend.instances(beside(self.coder.atoms, windows), rate_hz)
        observations: list[list[Observation]] = [[] for _ in windows]
        if not instances.found:
            return observations
        summary = to_host(self._summarise(instances.features)).astype(np.float64)
        spans_s = self._spans_s(summary[:, 1:], instances.found, windows.shape[1] / rate_hz)
        for found, scores, spans in zip(instances.found, summary[:, 0].round(6), spans_s, strict=True):
            own_spans = [(start_s, end_s) for start_s, end_s in spans.tolist()]
            salience = round(found.salience, 4)
            observations[found.window].append(
                Observation(scores.tolist(), own_spans, found.active_s, salience, found.band)
            )
        return observations

    def _summarise(self, features: Array) -> Array:
        """``(n_instances, 1 + n_positions, n_classes)``: scores, then the activity of each class's atoms."""
        codes = self.coder.encode(features)
        scores = sigmoid(self.head.logits(pool(codes)))
        evidence = codes @ constant(codes, membership, self.manifest.owners)
        return namespace(codes).concat([scores[:, None, :], evidence], axis=1)

    def _spans_s(self, evidence: Floats, found: list[Instance], duration_s: float) -> Floats:
        """``(n_instances, n_classes, 2)``: when in its window each class is, if it is there at all."""
        if self.manifest.kind == "iq":  # an instance is one transmitter, and its pulses are timed exactly
            active_s = np.array([instance.active_s for instance in found])
            return np.repeat(active_s[:, None, :], evidence.shape[2], axis=1)
        strong = evidence >= EVIDENCE_SHARE * evidence.max(axis=1, keepdims=True)
        first, end = (
            strong.argmax(axis=1),
            self.manifest.frontend.n_frames + 1 - strong[:, ::-1].argmax(axis=1),
        )
        frame_s = self.manifest.frontend.frame_s
        start_s = np.clip(first * frame_s, 0, max(duration_s - frame_s, 0))
        return np.stack([start_s, np.minimum(end * frame_s, duration_s)], axis=2)
