"""The routes of a source: what it is hearing, and saving that."""

import asyncio
from contextlib import suppress

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from sigwatch.errors import InputError
from sigwatch_nodes.history import browse
from sigwatch_nodes.history.reader import Entry
from sigwatch_nodes.history.tape import REPLAY_S
from sigwatch_nodes.publish.replay import Heard, Replay
from sigwatch_nodes.web.events import Time, described
from sigwatch_nodes.web.exchange import answer, read_query
from sigwatch_nodes.web.site import Site
from sigwatch_nodes.web.spectrogram import spectrogram

COLUMN_S = 0.025
VIEW_S = 30.0
SAVE_TIMEOUT_S = 15.0


class Since(msgspec.Struct):
    since: Time | None = None


async def get_live(site: Site, request: Request) -> Response:
    since, heard = read_query(request, Since).since, _replay_of(site, request).watch()
    if heard is None:
        return answer({"spectrogram": None, "scores": {}, "events": []})
    origin, signal = heard.origin, heard.signal
    end_s = heard.end_sample / signal.rate_hz
    since_s = since.timestamp() - origin.zero_utc_s if since else 0.0

    def look() -> Response:
        # Half a column of slack takes up the rounding of times, and corrections of the clock.
        from_s = max(since_s - COLUMN_S / 2 if since_s <= end_s + COLUMN_S else 0.0, end_s - VIEW_S)
        columns = spectrogram(
            signal, heard.since(round(from_s * signal.rate_hz)), origin.zero_utc_s, COLUMN_S
        )
        entries: list[Entry] = []
        with suppress(InputError):  # The signal can still be shown when the history cannot be read.
            entries = browse.in_view(site.state, origin.source, origin.stream, end_s - VIEW_S)
        peaks = {label: max(scores.get(label, 0.0) for scores in heard.scores) for label in heard.scores[-1]}
        return answer({"spectrogram": columns, "scores": peaks, "events": list(map(described, entries))})

    return await site.worker.do(look)


async def save(site: Site, request: Request) -> Response:
    heard = _replay_of(site, request).heard
    if not site.status().sources[request.path_params["name"]].is_flowing:
        raise HTTPException(409, "this source is not delivering, so there is nothing to save")
    if heard is None or not heard.may_be_saved:
        raise HTTPException(409, "this source keeps no clips: turn them on in the configuration")
    event_id = await site.worker.do(_save, site, heard)
    with suppress(TimeoutError):
        async with asyncio.timeout(SAVE_TIMEOUT_S):
            while not ((entry := await site.worker.do(browse.find, site.state, event_id)) and entry.clip):
                await asyncio.sleep(0.1)
            return answer(described(entry), 201)
    raise HTTPException(507, "the clip could not be written: check the disk's space and the clips' quota")


def _save(site: Site, heard: Heard) -> str:
    window = heard.since(heard.end_sample - round(REPLAY_S * heard.signal.rate_hz))
    return site.recorder.save(heard.origin, heard.signal, window).id


def _replay_of(site: Site, request: Request) -> Replay:
    if request.path_params["name"] not in site.replays:
        raise HTTPException(404, f"there is no such source: use one of {', '.join(site.replays)}")
    return site.replays[request.path_params["name"]]
