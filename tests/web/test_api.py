"""The API of a running daemon."""

import base64
import csv
import io
import json
import re
import socket
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
import numpy as np
import pytest
import soundfile as sf

from sigwatch.files.recordings import open_recording
from sigwatch.manifest import read_model
from sigwatch.model import load
from sigwatch_nodes.publish.status import Status
from sigwatch_nodes.train.trainer import Overview
from sigwatch_nodes.web.events import Export, Page
from sigwatch_nodes.web.spectrogram import Spectrogram
from support.daemon import sigwatch
from support.manual import ROOT
from support.taught import add_version, lineage_of

PNG = b"\x89PNG"


def levels_of(picture):
    return np.frombuffer(base64.b64decode(picture["levels"]), np.uint8).reshape(-1, len(picture["bands_hz"]))


def end_of(picture):
    return datetime.fromisoformat(picture["start_utc"]) + timedelta(
        seconds=len(levels_of(picture)) * picture["column_s"]
    )


def test_the_manual_lists_exactly_the_routes_that_there_are(site):
    documented = re.findall(r"^\| `([A-Z]+ /api/v1/\S*)`", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(site.http.get("").json()["routes"])


@pytest.mark.parametrize("shape", [Status, Overview, Spectrogram, Page, Export])
def test_the_manual_names_every_key_and_parameter(shape):
    structs = msgspec.json.schema_components([shape])[1].values()
    keys = {key for struct in structs for key in struct["properties"]}
    assert keys - set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text())) == set()


def test_the_page_loads_nothing_from_elsewhere_and_cannot_be_framed(site):
    page = site.get("/")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    assert site.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304


def test_pages_of_events_miss_and_repeat_none_though_some_start_together(site):
    events, cursor = [], {}
    while cursor is not None:
        page = site.http.get("events", params={"source": "attic", "limit": 7, **cursor}).json()
        events += page["events"]
        cursor = page["cursor"] and {"cursor": page["cursor"]}
    assert len({event["id"] for event in events}) == len(events) == 120
    assert [event["start_s"] for event in events] == [n // 3 for n in reversed(range(120))]


def test_the_list_the_counts_and_the_export_take_the_same_filters(site):
    times = sorted({e["start_utc"] for e in site.http.get("events?label=owl&limit=500").json()["events"]})
    query = {"label": ["owl", "lark"], "since": times[10], "until": times[30], "min_score": 0.5}
    assert len(site.http.get("events", params=query).json()["events"]) == 30
    assert site.http.get("activity", params=query).json() == {
        "hours": [{"start_utc": times[10], "label": "owl", "n_events": 30}]
    }
    exported = site.http.get("export", params=query | {"format": "jsonl"}).text
    assert [json.loads(line)["start_s"] for line in exported.splitlines()] == [n // 3 for n in range(60, 90)]


def test_a_review_is_stored_changed_exported_as_text_and_withdrawn(site):
    url = f"events/{site.taped['beep']['id']}/review"
    for label, verdict in [("Beep ", "confirmed"), (None, "rejected"), ("=1+1", "relabelled")]:
        assert site.http.put(url, json={"label": label}).json()["review"] == verdict
    assert {"label": "=1+1", "n_clips": 1} in site.http.get("labels").json()["labels"]
    exported = site.http.get("export?source=tape").text
    assert [row["review_label"] for row in csv.DictReader(io.StringIO(exported))] == ["'=1+1", "", ""]
    assert exported == sigwatch("events", "--state", site.state, "--source", "tape", "--format", "csv").stdout
    assert site.http.delete(url).json() == site.taped["beep"]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "complaint"),
    [
        ("GET", "events?lable=owl", None, 400, "no parameter 'lable'"),
        ("GET", "events?limit=501", None, 400, "limit"),
        ("GET", "events?since=2026-05-01T06:30:00", None, 400, "timezone"),
        ("GET", "events?min_score=nan", None, 400, "min_score"),
        ("GET", "events?cursor=yesterday", None, 400, "cursor"),
        ("GET", "activity?since=0001-01-01T00:00:00%2B14:00", None, 400, "years"),
        ("GET", "export?format=xls", None, 400, "format"),
        ("GET", "events/nonesuch", None, 404, "no such event"),
        ("GET", f"events/{0:032x}/clip", None, 404, "no clip"),
        ("GET", "events/..%2F..%2Fhistory.db/clip", None, 404, "Not Found"),
        ("GET", "sources/cellar/live", None, 404, "use one of room"),
        ("GET", "sources/room/save", None, 405, "Method"),
        ("POST", "sources/tape/save", None, 409, "not delivering"),
        ("POST", "sources/private/save", None, 409, "keeps no clips"),
        ("PUT", "events/nonesuch/review", b'{"label": "owl"}', 404, "no such event"),
        ("PUT", "events/BEEP/review", b"{}", 400, "label"),
        ("PUT", "events/BEEP/review", b'{"label": "\xff"}', 400, "body"),
        ("PUT", "events/BEEP/review", b'{"label": "unknown"}', 400, "cannot name a class"),
        pytest.param("PUT", "events/BEEP/review", b" " * 5000, 413, "at most", id="long"),
        pytest.param("PUT", "events/BEEP/review", [b" " * 2500] * 2, 413, "at most", id="chunked"),
        pytest.param("POST", "models/ism433/train", b" " * 5000, 413, "at most", id="unwanted"),
        ("POST", "models/nonesuch/train", None, 404, "no such model"),
        ("POST", "models/ism433/rollback", None, 409, "none before it"),
        ("POST", "models/ism433/promote", b'{"version": 9}', 409, "no version 9"),
        ("GET", "models/ism433/versions/9/atoms", None, 404, "no such version"),
    ],
)
def test_a_mistake_gets_one_line(site, method, path, body, status, complaint):
    answer = site.http.request(method, path.replace("BEEP", site.taped["beep"]["id"]), content=body)
    assert (answer.status_code, complaint in answer.json()["error"]) == (status, True), answer.text
    assert "Traceback" not in site.log


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "example.org", "Origin": "http://example.org", "Sec-Fetch-Site": "same-origin"},
    ],
    ids=str,
)
def test_another_site_can_neither_read_nor_review(site, headers):
    url = f"events/{site.taped['hiss']['id']}"
    assert site.http.put(f"{url}/review", json={"label": None}, headers=headers).status_code == 403
    assert site.http.get(f"{url}/clip", headers=headers).status_code == 403
    assert site.http.get(url, headers={"Origin": site.url}).json() == site.taped["hiss"]


def test_a_clip_is_served_whole_or_in_part_with_its_spectrogram(site):
    event = site.taped["beep"]
    whole = site.get(event["clip"]).content
    assert whole == next(site.state.glob(f"clips/*/*{event['id'][:12]}.flac")).read_bytes()
    assert site.get(event["clip"], headers={"Range": "bytes=10-19"}).content == whole[10:20]
    picture = site.http.get(f"events/{event['id']}/spectrogram").json()
    column, band = np.unravel_index(levels_of(picture).argmin(), levels_of(picture).shape)
    loudest = datetime.fromisoformat(picture["start_utc"]) + timedelta(seconds=column * picture["column_s"])
    assert 0 < (loudest - datetime.fromisoformat(event["start_utc"])).total_seconds() + 0.2 < 1.4
    assert picture["bands_hz"][band] == pytest.approx(2500, rel=0.08)


@pytest.mark.parametrize("source", ["room", "private", "radio"])
def test_the_live_picture_goes_on_where_it_left_off(site, source):
    def piece(**since):
        picture = site.http.get(f"sources/{source}/live", params=since).json()["spectrogram"]
        return picture and picture["levels"] and picture

    first = site.wait_for(piece)
    second = site.wait_for(lambda: piece(since=end_of(first).isoformat()))
    assert abs(datetime.fromisoformat(second["start_utc"]) - end_of(first)) < timedelta(seconds=0.012)
    assert not list(site.state.glob("clips/*/*private*"))


def test_the_live_view_has_the_scores_and_events_of_its_own_source(site):
    def heard():
        live = site.http.get("sources/room/live").json()
        return live["scores"]["beep"] > 0.5 > live["scores"]["sweep"] and live["events"]

    assert {(event["source"], event["label"]) for event in site.wait_for(heard)} == {("room", "beep")}


def test_the_last_ten_seconds_are_saved_and_not_announced(site, tmp_path):
    site.wait_for(lambda: site.source("room")["n_windows"] >= 12)
    sound, radio = (site.http.post(f"sources/{name}/save") for name in ("room", "radio"))
    assert (sound.status_code, sound.json()["saved"]) == (201, True)
    samples, rate_hz = sf.read(io.BytesIO(site.get(sound.json()["clip"]).content))
    assert len(samples) == 10 * rate_hz
    assert samples.max() > 0.2

    (tmp_path / "saved.sigmf").write_bytes(site.get(radio.json()["clip"]).content)
    with open_recording(tmp_path / "saved.sigmf") as recording:
        assert (recording.signal.centre_hz, sum(map(len, recording.blocks()))) == (433.92e6, 2_500_000)
    assert not any("saved" in event for event in site.events)


def test_pictures_are_drawn_without_the_publisher_loading_what_draws_them(site):
    assert site.http.get(f"events/{site.taped['sweep']['id']}/explanation", timeout=200).content[:4] == PNG
    assert site.http.get("models/ism433/versions/0/atoms", timeout=200).content[:4] == PNG
    assert not re.search("llvmlite|matplotlib", Path(f"/proc/{site.pids()['publish']}/maps").read_text())


def test_a_version_is_chosen_and_rolled_back(site, toy_model, tmp_path):
    load(toy_model, device="cpu").save(tmp_path / "again.safetensors")
    lineage = lineage_of(site.state, toy_model)
    add_version(lineage, read_model(tmp_path / "again.safetensors"), passed=False)
    assert site.http.post(f"models/{lineage.name}/promote", json={"version": 1}).json()["current"] == 1
    assert site.http.post(f"models/{lineage.name}/rollback").json()["current"] == 0
    models = {model["model"]: model for model in site.http.get("models").json()["models"]}
    assert [version["passed"] for version in models[lineage.name]["versions"]] == [None, False]


def test_clients_that_never_read_hold_up_neither_detection_nor_other_clients(site):
    clip = site.http.post("sources/radio/save").json()["clip"]
    host, port = site.url.removeprefix("http://").split(":")
    with ExitStack() as stalled:
        for path in [clip, "/api/v1/export", "/api/v1/sources/room/live"] * 8:
            client = stalled.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect((host, int(port)))
            client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        site.wait_for_windows(2, source="room")
        assert site.http.get("events?limit=1").json()["events"]
    assert site.metric("sigwatch_windows_dropped_total") == 0
    assert "Traceback" not in site.log
