"""Labelling many recordings piece by piece, with results in the order of the recordings."""

import logging
import os
import stat
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sigwatch.errors import InputError
from sigwatch.files import names, sigmf
from sigwatch.files.exports import Labelled
from sigwatch.files.recordings import STDIN
from sigwatch.signals import Signal
from sigwatch.stream import Tally, layout_of
from sigwatch.stretches import Stretch
from sigwatch.workers import WorkerLostError, Workers
from sigwatch_nodes.batch.journal import Journal
from sigwatch_nodes.batch.labeller import Labeller, Outcome, Piece, UnseenError, held_warnings, label_pieces

log = logging.getLogger(__name__)

TASKS_PER_WORKER = 16
"""In flight. Results are taken in order, so this is how far the others can get ahead of one slow task."""
BUNDLE_BYTES, BUNDLE_FILES = 16 * 2**20, 32
"""Short recordings share a task up to these limits, since each task costs Dask about 20 ms."""
COMPRESSION = 8
"""A byte of compressed sound is taken for this many plain ones."""
SHORT_BYTES = 2**20
"""A file of this size is not opened to see whether it has several stretches."""


@dataclass(eq=False)
class _Job:
    """One recording on its way. Without a `whole` piece, only this process can read it."""

    name: str
    whole: Piece | None = None
    stamp: str = ""
    n_stretches: int = 1
    split: tuple[Signal, str, Tally] | None = None
    warnings: dict[str, None] = field(default_factory=dict)
    settled: bool = False


class _Step(NamedTuple):
    job: _Job
    piece: Piece | None
    known: Outcome | None = None

    @property
    def is_work(self) -> bool:
        return self.piece is not None and self.known is None


class Archive:
    """Spreads recordings over `workers`, or works alone, and leaves out whatever the `journal` has."""

    def __init__(self, labeller: Labeller, workers: Workers | None, journal: Journal | None) -> None:
        self._labeller, self._workers, self._journal = labeller, workers, journal
        self._shared = workers.share(labeller) if workers else None

    def label(self, files: Iterable[str]) -> Iterator[Labelled | InputError]:
        """For each file, what `Labeller.attempt` would have given."""
        bundles = _bundled(step for file in files for step in self._steps(file))
        flying = deque[tuple[list[_Step], Callable[[], list[Outcome]]]]()
        while True:
            limit = TASKS_PER_WORKER * self._workers.count if self._workers else 1
            while len(flying) < limit and (bundle := next(bundles, None)):
                flying.append(
                    (bundle, self._start([step.piece for step in bundle if step.piece and step.is_work]))
                )
            if not flying:
                return
            bundle, wait = flying.popleft()
            if bundle[-1].job.settled:
                continue
            outcomes = iter(wait())
            for step in bundle:
                if (verdict := self._take(step, next(outcomes) if step.is_work else step.known)) is not None:
                    step.job.settled = True
                    yield verdict

    def _steps(self, file: str) -> Iterator[_Step]:
        job = self._job(file)
        known = self._recall(job, job.whole) if job.whole else None
        if known or not job.whole:
            yield _Step(job, job.whole, known)
            return
        self._plan(job, job.whole)
        for index in range(job.n_stretches):
            if job.settled:
                return
            piece = job.whole._replace(stretch=index) if job.split else job.whole
            yield _Step(job, piece, self._recall(job, piece) if job.split else None)

    def _job(self, file: str) -> _Job:
        try:
            path = str(Path(file).absolute())
            status = Path(path).stat()
            is_ours = file == STDIN or os.path.normpath(path).startswith(("/dev/fd/", "/dev/stdin", "/proc/"))
            if is_ours or not stat.S_ISREG(status.st_mode):
                return _Job(file)
            return _Job(
                file, Piece(file, path, status.st_size), self._journal.stamp(path) if self._journal else ""
            )
        except (OSError, InputError):
            return _Job(file)  # Opening it will tell what is wrong.

    def _plan(self, job: _Job, whole: Piece) -> None:
        """Split a recording that is long and can seek."""
        ending = Path(whole.path).suffix.lower()
        if ending in names.FFMPEG_ENDINGS or (
            whole.size_bytes <= SHORT_BYTES and ending not in names.SIGMF_ENDINGS
        ):
            return
        try:
            with held_warnings(), self._labeller.open(whole.path) as recording:
                manifest = self._labeller.manifest(recording.signal.kind)
                job.n_stretches = layout_of(manifest, recording).count(recording.max_frames or 0)
        except InputError:
            return
        if job.n_stretches > 1:
            job.split = recording.signal, manifest.name, Tally(manifest, recording.signal)

    def _recall(self, job: _Job, piece: Piece) -> Outcome | None:
        return self._journal.recall(piece, job.stamp) if self._journal else None

    def _start(self, pieces: list[Piece]) -> Callable[[], list[Outcome]]:
        """Set `pieces` going. The function returned waits for them."""
        if not self._workers or not pieces:
            return partial(label_pieces, self._labeller, pieces)
        task = self._workers.submit(label_pieces, self._shared, pieces)

        def wait() -> list[Outcome]:
            try:
                return task.result()
            except WorkerLostError as error:
                if len(pieces) == 1:
                    return [Outcome(InputError(f"{pieces[0].name}: {error}"), [])]
                return [self._start([piece])()[0] for piece in pieces]  # Find the one that kills.

        return wait

    def _take(self, step: _Step, outcome: Outcome | None) -> Labelled | InputError | None:
        """Take in a step's outcome. The last step of a recording gives its verdict."""
        job, piece, _ = step
        if piece is None or outcome is None:
            return self._labeller.attempt(job.name)
        value, whole = outcome.value, piece._replace(stretch=None)
        job.warnings |= dict.fromkeys(outcome.warnings)
        if isinstance(value, Stretch) and job.split:
            signal, model, tally = job.split
            if result := tally.add(value):
                value = Labelled(job.name, signal, model, result)
            elif piece.stretch != job.n_stretches - 1:
                if self._journal and step.is_work:
                    self._journal.note(piece, job.stamp, value, outcome.warnings)
                return None
        if value is None or isinstance(value, Stretch):  # It is damaged, or longer than it seemed.
            job.warnings.clear()
            return self._take(_Step(job, whole), self._start([whole])()[0])
        if isinstance(value, UnseenError) and self._job(job.name).whole != whole:
            # It is no fault of the worker's: the file is being written.
            return self._labeller.attempt(job.name)
        for warning in job.warnings:
            log.warning("%s", warning)
        if isinstance(value, InputError):
            return value
        if self._journal and (step.is_work or piece != whole):
            self._journal.note(whole, job.stamp, value, list(job.warnings))
        return value._replace(file=job.name)


def _bundled(steps: Iterable[_Step]) -> Iterator[list[_Step]]:
    """Consecutive short recordings together, and every other step alone."""
    bundle, n_bytes = list[_Step](), 0
    for step in steps:
        weight_bytes = _weight_bytes(step)
        if bundle and n_bytes + weight_bytes > BUNDLE_BYTES:
            yield bundle
            bundle, n_bytes = [], 0
        bundle.append(step)
        n_bytes += weight_bytes
    if bundle:
        yield bundle


def _weight_bytes(step: _Step) -> int:
    if not step.piece or step.known or step.job.split:
        return BUNDLE_BYTES
    path, size_bytes = step.piece.path, step.piece.size_bytes
    if Path(path).suffix.lower() == sigmf.META:  # Its size says nothing of the samples.
        return BUNDLE_BYTES // 4
    is_compressed = names.has_header(path) and not path.lower().endswith(".wav")
    return max(size_bytes * (COMPRESSION if is_compressed else 1), BUNDLE_BYTES // BUNDLE_FILES)
