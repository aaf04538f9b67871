"""The demo as a new user meets it, and the bookkeeping behind its verdicts."""

import os
import re
from datetime import UTC, datetime

from sigwatch_nodes.demo.screen import verdict_line
from sigwatch_nodes.demo.tally import PATIENCE_S, Tally
from sigwatch_nodes.demo.world import SHOW_S, Played
from sigwatch_nodes.history.record import Record
from support.daemon import sigwatch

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
