"""Real capture: PulseAudio's null sink, ALSA and PortAudio."""

import csv
import os
import signal

from support.daemon import Daemon
from support.pulse import NullSink


def test_a_real_clip_played_to_the_microphone_is_detected_and_counted(tmp_path, recordings):
    with (recordings / "esc10" / "labels.csv").open() as table:
        clip = next(
            row["file"]
            for row in csv.DictReader(table)
            if (row["labels"], row["split"]) == ("rooster", "test")
        )
    with NullSink() as room, Daemon(tmp_path, "--source", "mic:pulse", env=room.env) as daemon:
        assert daemon.metric("sigwatch_detections_total", source="mic-pulse", label="rooster") == 0
        daemon.wait_for_windows()
        room.play(recordings / "esc10" / clip)
        daemon.wait_for(
            lambda: daemon.metric("sigwatch_detections_total", source="mic-pulse", label="rooster")
        )
        daemon.wait_for(lambda: any(event["label"] == "rooster" for event in daemon.events))


def test_a_microphone_that_is_absent_then_silent_then_stalled_is_reported_and_retried(
    tmp_path, toy_model, write_scene
):
    def wait_for_state(state):
        return daemon.wait_for(lambda: (source := daemon.source("mic-pulse"))["state"] == state and source)

    with NullSink() as room:
        room.stop()
        with Daemon(tmp_path, "--source", "mic:pulse", "--model", toy_model, env=room.env) as daemon:
            assert "no microphone is named 'pulse'" in wait_for_state("down")["problem"]
            assert daemon.metric("sigwatch_source_up") == 0
            assert daemon.get("/healthz").status_code == 503

            room.start()
            assert wait_for_state("flat")["signal"]["rate_hz"] != 22_050  # The device's, not the model's.
            metrics = daemon.metrics()
            gauges = ("up", "flat", "level_dbfs", "zero_ratio")
            assert [metrics(f"sigwatch_source_{name}") for name in gauges] == [1, 1, -120, 1]

            os.kill(room.pid, signal.SIGSTOP)
            assert "delivered nothing" in wait_for_state("down")["problem"]
            assert daemon.metric("sigwatch_source_level_dbfs") is None
            daemon.wait_for(lambda: daemon.metric("sigwatch_node_restarts_total", node="acquire-mic-pulse"))
            room.stop()
            room.start()
            daemon.wait_for(lambda: daemon.source("mic-pulse")["state"] != "down")
            room.play(write_scene("beep", [(0.5, "beep")], 2))
            daemon.wait_for(lambda: daemon.metric("sigwatch_detections_total", label="beep"))
            assert daemon.metric("sigwatch_source_gaps_total") >= 1
