"""The routes of an event's clip: the file, its spectrogram and its explanation."""

import tarfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response, StreamingResponse

from sigwatch.files.recordings import open_recording
from sigwatch.frontend.windows import Window
from sigwatch_nodes.history.encoding import files_of
from sigwatch_nodes.history.reader import Entry
from sigwatch_nodes.web.events import entry_of
from sigwatch_nodes.web.exchange import answer
from sigwatch_nodes.web.site import Site
from sigwatch_nodes.web.spectrogram import spectrogram

N_COLUMNS = 400
BLOCK_BYTES = 2**16


async def get_clip(site: Site, request: Request) -> Response:
    clip = _clip_of(await entry_of(site, request))
    if len(files_of(clip)) == 1:
        return FileResponse(clip, media_type="audio/flac", filename=clip.name)
    disposition = f"attachment; filename*=utf-8''{quote(clip.stem)}.sigmf"
    return StreamingResponse(_archive(clip), 200, {"Content-Disposition": disposition}, "application/x-tar")


async def get_spectrogram(site: Site, request: Request) -> Response:
    entry = await entry_of(site, request)

    def compute() -> Response:
        with open_recording(_clip_of(entry)) as recording:
            signal, samples = recording.signal, np.concatenate(list(recording.blocks()))
        start_utc_s = entry.record.start_utc.timestamp() - entry.lead_s
        column_s = len(samples) / signal.rate_hz / N_COLUMNS
        return answer(spectrogram(signal, Window(0, samples), start_utc_s, column_s))

    return await site.worker.do(compute)


async def get_explanation(site: Site, request: Request) -> Response:
    entry = await entry_of(site, request)
    clip, fingerprint = _clip_of(entry), entry.record.model_fingerprint
    for model in await site.worker.do(site.trainer.overview):
        for version in model.versions:
            if version.fingerprint == fingerprint:
                path = await site.worker.do(site.trainer.path_of, model.model, version.number)
                command = ("explain", str(clip), f"--model={path}")
                return await site.painter.picture(request, fingerprint, *command)
    raise HTTPException(404, "the model that made this event is gone: use `sigwatch explain` on its clip")


def _clip_of(entry: Entry) -> Path:
    """The path comes from the database, so nothing in a request is ever part of one."""
    if entry.clip is None:
        raise HTTPException(404, "this event has no clip")
    return entry.clip


def _archive(clip: Path) -> Iterator[bytes]:
    """A SigMF pair as one ``.sigmf`` file, which is a tar, a block at a time."""
    for path in files_of(clip):
        with path.open("rb") as file:
            member, stat = tarfile.TarInfo(f"{clip.stem}/{path.name}"), path.stat()
            member.size, member.mtime = stat.st_size, int(stat.st_mtime)
            yield member.tobuf()
            while block := file.read(BLOCK_BYTES):
                yield block
        yield bytes(-member.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)
