"""A short fault run. benchmarks/faults.py makes a long one, and times the recoveries."""

from datetime import UTC, datetime

from support.faults import FAULTS, count_unaccounted, run_faults
from support.sounds import scene


def test_nothing_announced_is_lost_or_doubled_and_every_window_is_accounted_for(tmp_path, toy_model):
    samples = scene([(0.5, "beep"), (3.5, "sweep")], 6, 16_000)
    audit = run_faults(tmp_path, toy_model, samples, 16_000, FAULTS)
    assert audit.n_announced > 4
    assert audit.n_counted_lost > 0  # A source that is dead hears nothing.
    assert audit.stored_twice == []
    assert (audit.n_missing, audit.n_unaccounted, audit.n_processes_left) == (0, 0, 0)


def test_the_audit_notices_windows_that_vanish():
    def window(stream, sequence, end_s):
        end_utc = datetime.fromtimestamp(end_s, UTC).isoformat()
        return {"source": "a", "stream": stream, "sequence": sequence, "end_utc": end_utc}

    windows = [window("x", n, n) for n in (0, 1, 2, 3, 6)] + [window("y", 0, 12)]
    gaps = [
        windows[4] | {"dropped": {"overload": 2, "gap": 0}},
        windows[5] | {"dropped": {"overload": 0, "gap": 5}},
    ]
    assert count_unaccounted(windows, gaps, "a") == 0
    assert count_unaccounted(windows, [], "a") == 2 + 4
