"""The demo as a new user meets it, and the bookkeeping behind its verdicts."""

import os
import re
import signal
import subprocess
import sys
from datetime import UTC, datetime

import httpx

from sigwatch import load
from sigwatch.files.datasets import Example
from sigwatch.learning.lessons import Lesson
from sigwatch.learning.retraining import retrain
from sigwatch_nodes.demo.room import ROOM
from sigwatch_nodes.demo.screen import verdict_line
from sigwatch_nodes.demo.tally import PATIENCE_S, Tally
from sigwatch_nodes.demo.world import SHOW_S, Played
from sigwatch_nodes.history.record import Record
from support.daemon import SIGWATCH
from support.services import DEADLINE_S, eventually

REMOTE = Played("remote", "remote", 2.0, 2.5, 433.9e6)


def event(label, start_s, centre_hz=433.9e6):
    return Record(
        **dict.fromkeys(("id", "source", "model", "model_fingerprint"), "x"),
        **dict.fromkeys(("start_utc", "end_utc"), datetime.now(UTC)),
        state="finished",
        label=label,
        start_s=start_s,
        end_s=start_s + 0.5,
        score=0.9,
        threshold=0.5,
        centre_hz=centre_hz,
    )


def test_only_the_right_label_time_and_frequency_count_and_only_once():
    tally = Tally([REMOTE])
    events = [event("sensor", 2), event("remote", 5), event("remote", 2, 434e6), *[event("remote", 2)] * 2]
    verdicts = tally.advance(6.0, events)
    assert [verdict.right for verdict in verdicts] == [False, False, False, True, False]
    assert [verdict.played for verdict in verdicts] == [REMOTE, None, None, REMOTE, REMOTE]
    assert (tally.n_right, tally.n_false, tally.n_missed) == (1, 4, 0)
    assert verdict_line("radio", verdicts[0]).plain.endswith("wrong")


def test_a_miss_is_shown_and_the_next_round_starts_afresh():
    tally = Tally([REMOTE])
    assert not tally.advance(2 + PATIENCE_S, [])
    (miss,) = tally.advance(3 + PATIENCE_S, [])
    assert verdict_line("radio", miss).plain.endswith("missed")
    assert tally.advance(SHOW_S + 3, [event("remote", SHOW_S + 2)])[0].right
    assert (tally.n_right, tally.n_missed) == (1, 1)


def at_home_in(folder):
    return os.environ | dict.fromkeys(("TMPDIR", "HOME", "XDG_STATE_HOME"), str(folder)) | {"TERM": "xterm"}


def read_until(screen, text):
    """What a terminal is sent, without its control codes."""
    shown = b""
    while text.encode() not in shown:
        shown += os.read(screen, 4096)
    return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode(errors="replace")).replace("\r", "\n")


def check_that_the_stranger_can_be_taught(folder):
    """The demo tells its user to try. On the page that takes five rounds, so the clips are cut here."""
    (at_s,) = (cue.start_s for cue in ROOM.programme if cue.name == ROOM.stranger)
    show, spans_s = folder / "room-show.wav", [(at_s - 1 - n / 4, at_s + 3) for n in range(5)]
    lessons = [Lesson(Example(show, (ROOM.stranger,), span_s=span_s)) for span_s in spans_s]
    taught, verdict = retrain(load(folder / "room.safetensors", device="cpu"), lessons)
    assert verdict.passed, verdict.reason
    assert sorted(taught.label(show).labels) == sorted(ROOM.voices)


def test_on_a_terminal_it_learns_watches_and_keeps_the_page_open_until_ctrl_c(tmp_path):
    screen, terminal = os.openpty()
    options = {"env": at_home_in(tmp_path), "cwd": tmp_path, "stdout": terminal, "process_group": 0}
    with subprocess.Popen([*SIGWATCH, "demo"], **options) as demo:
        os.close(terminal)
        try:
            shown = read_until(screen, "Train now")
            assert "simulated" in shown.splitlines()[0]
            # The sources are live, so on an overloaded machine a window may be dropped.
            right = re.findall(r"^ *[\d.]+ s  (room|radio) .* ok$", shown, re.MULTILINE)
            assert min(right.count("room"), right.count("radio")) >= 4, shown
            assert f"{len(right)} of 10 found" in shown
            assert shown.count("  wrong\n") <= 1, shown
            check_that_the_stranger_can_be_taught(next(tmp_path.glob("sigwatch-demo-*")))
            url = re.search(r"stays open at (http://[\d.:]+)", shown)[1]
            with httpx.Client(base_url=url, trust_env=False, timeout=DEADLINE_S) as client:
                assert "<title>sigwatch" in client.get("/").text
                eventually(lambda: client.get("/healthz").json() == {"health": "ok"})
        finally:
            os.killpg(demo.pid, signal.SIGINT)
    os.close(screen)
    assert (demo.returncode, list(tmp_path.iterdir())) == (0, [])


def test_without_a_terminal_it_ends_by_itself_and_leaves_nothing_behind(tmp_path):
    """With the bundled models and a round of one window, as the rest has been seen above."""
    shortened = (
        "import sigwatch, sigwatch_nodes.cli, sigwatch_nodes.demo.show as show\n"
        "show.train_on = lambda _, name, **__: sigwatch.load('esc10' if 'room' in name else 'ism433')\n"
        "show.Tally.has_done_a_round = property(lambda tally: tally.position_s > 0)\n"
        "sigwatch_nodes.cli.main()"
    )
    command = [sys.executable, "-c", shortened, "demo"]
    done = subprocess.run(command, env=at_home_in(tmp_path), cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "sigwatch run --source mic" in done.stdout
    assert "\x1b" not in done.stdout
    assert not list(tmp_path.iterdir())
