"""The demo as a new user meets it, and the bookkeeping behind its verdicts."""

import os
import re
import signal
import subprocess
import sys
from datetime import UTC, datetime

import httpx

from sigwatch_nodes.demo.screen import verdict_line
from sigwatch_nodes.demo.tally import PATIENCE_S, Tally
from sigwatch_nodes.demo.world import SHOW_S, Played
from sigwatch_nodes.history.record import Record
from support.daemon import sigwatch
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


def test_it_learns_watches_stops_and_leaves_nothing_behind(tmp_path):
    home = {"TMPDIR": str(tmp_path), "HOME": str(tmp_path), "XDG_STATE_HOME": str(tmp_path)}
    done = sigwatch("demo", cwd=tmp_path, env=os.environ | home)
    assert (done.returncode, done.stderr) == (0, "")
    assert "simulated" in done.stdout.splitlines()[0]
    assert "sigwatch run --source mic" in done.stdout
    # The sources are live, so on an overloaded machine a window may be dropped.
    right = re.findall(r"^ *[\d.]+ s  (room|radio) .* ok$", done.stdout, re.MULTILINE)
    assert min(right.count("room"), right.count("radio")) >= 4, done.stdout
    assert f"{len(right)} of 10 found" in done.stdout
    assert done.stdout.count("  wrong\n") <= 1, done.stdout
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_the_page_stays_open_until_ctrl_c(tmp_path):
    """With the bundled models and a round of one window, as the rest has been seen above."""
    shortened = (
        "import sigwatch, sigwatch_nodes.cli, sigwatch_nodes.demo.show as show\n"
        "show.train_on = lambda _, name, **__: sigwatch.load('esc10' if 'room' in name else 'ism433')\n"
        "show.Tally.has_done_a_round = property(lambda tally: tally.position_s > 0)\n"
        "sigwatch_nodes.cli.main()"
    )
    screen, terminal = os.openpty()
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "stdout": terminal, "process_group": 0}
    with subprocess.Popen([sys.executable, "-c", shortened, "demo"], **options) as demo:
        os.close(terminal)
        try:
            shown = b""
            while b"Train now" not in shown:
                shown += os.read(screen, 4096)
            url = re.search(rb"stays open at \S*?(http://[\d.:]+)", shown)[1].decode()
            with httpx.Client(base_url=url, trust_env=False, timeout=DEADLINE_S) as client:
                assert "<title>sigwatch" in client.get("/").text
                eventually(lambda: client.get("/api/v1/status").json()["sources"]["room"]["n_windows"] > 3)
        finally:
            os.killpg(demo.pid, signal.SIGINT)
    os.close(screen)
    assert (demo.returncode, list(tmp_path.iterdir())) == (0, [])
