"""The routes of the history: listing, counting, exporting and reviewing events."""

from collections.abc import AsyncIterator, Iterator
from datetime import datetime
from itertools import islice
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from sigwatch.errors import UsageError
from sigwatch_nodes.history import browse, export
from sigwatch_nodes.history.reader import Entry, Query, Verdict, read_events
from sigwatch_nodes.history.reviews import class_name
from sigwatch_nodes.web.exchange import answer, read_body, read_query
from sigwatch_nodes.web.site import Site

EXPORT_LINES_AT_ONCE = 100

Time = Annotated[datetime, Meta(tz=True)]
Names = Annotated[tuple[str, ...], Meta(max_length=100)]


class Filter(msgspec.Struct, kw_only=True):
    source: Names = ()
    label: Names = ()
    since: Time | None = None
    until: Time | None = None
    min_score: Annotated[float, Meta(ge=0, le=1)] | None = None
    review: Literal[Verdict, "none"] | None = None

    def __post_init__(self) -> None:
        if any(time and not 1900 <= time.year < 9000 for time in (self.since, self.until)):
            raise ValueError("give times between the years 1900 and 9000")

    @property
    def query(self) -> Query:
        same = {name: getattr(self, name) for name in ("since", "until", "min_score", "review")}
        return Query(sources=self.source, labels=self.label, **same)


class Page(Filter, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=500)] = 50
    cursor: Annotated[str, Meta(pattern=r"^-?[0-9]{1,12}\.[0-9]+_[0-9a-f]+$")] | None = None


class Export(Filter, kw_only=True):
    format: Literal["csv", "jsonl"] = "csv"


class ReviewBody(msgspec.Struct, forbid_unknown_fields=True):
    label: str | None


def described(entry: Entry) -> dict[str, Any]:
    """An event as the API gives it."""
    clip = {"clip": f"/api/v1/events/{entry.record.id}/clip"} if entry.clip else {}
    return export.fields(entry) | clip


async def entry_of(site: Site, request: Request) -> Entry:
    entry = await site.worker.do(browse.find, site.state, request.path_params["id"])
    if entry is None:
        raise HTTPException(404, "there is no such event: it may have expired")
    return entry


async def list_events(site: Site, request: Request) -> Response:
    page = read_query(request, Page)
    time_s, _, event_id = (page.cursor or "").partition("_")
    before = browse.Place(float(time_s), event_id) if page.cursor else None

    def look_up() -> Response:
        entries = browse.newest(site.state, page.query, page.limit + 1, before)
        last = entries[-2].record if len(entries) > page.limit else None
        cursor = f"{last.start_utc.timestamp():.6f}_{last.id}" if last else None
        return answer({"events": [described(entry) for entry in entries[: page.limit]], "cursor": cursor})

    return await site.worker.do(look_up)


async def get_event(site: Site, request: Request) -> Response:
    return answer(described(await entry_of(site, request)))


async def put_review(site: Site, request: Request) -> Response:
    text = (await read_body(request, ReviewBody)).label
    try:
        label = None if text is None else class_name(text)
    except UsageError as error:
        raise HTTPException(400, str(error)) from None
    await site.worker.do(site.recorder.reviews.put, request.path_params["id"], label)
    return await get_event(site, request)


async def delete_review(site: Site, request: Request) -> Response:
    await site.worker.do(site.recorder.reviews.withdraw, request.path_params["id"])
    return await get_event(site, request)


async def list_labels(site: Site, _: Request) -> Response:
    n_clips = await site.worker.do(browse.count_reviews, site.state)
    known = {label for source in site.status().sources.values() for label in source.classes}
    names = sorted(known | n_clips.keys())
    return answer({"labels": [{"label": name, "n_clips": n_clips.get(name, 0)} for name in names]})


async def activity(site: Site, request: Request) -> Response:
    query = read_query(request, Filter).query
    return await site.worker.do(
        lambda: answer({"hours": [count._asdict() for count in browse.count_by_hour(site.state, query)]})
    )


async def export_events(site: Site, request: Request) -> Response:
    wanted = read_query(request, Export)
    entries = await site.worker.do(read_events, site.state, wanted.query)

    async def pieces(lines: Iterator[str]) -> AsyncIterator[str]:
        while piece := await site.worker.do("".join, islice(lines, EXPORT_LINES_AT_ONCE)):
            yield piece

    is_csv = wanted.format == "csv"
    return StreamingResponse(
        pieces(export.to_csv(entries) if is_csv else export.to_jsonl(entries)),
        media_type="text/csv" if is_csv else "application/jsonl",
        headers={"Content-Disposition": f'attachment; filename="sigwatch-events.{wanted.format}"'},
    )
