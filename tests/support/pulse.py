"""A real microphone without hardware: what is played into a PulseAudio null sink comes out of PortAudio."""

import os
import subprocess
import tempfile

from support.services import eventually, program


class NullSink:
    """A private sound server. A process that is given `env` records from it as ``mic:pulse``."""

    def __init__(self):
        self._programs = program("pulseaudio", "pulseaudio"), program("paplay", "pulseaudio-utils")
        self._folder = tempfile.TemporaryDirectory(prefix="pulse")  # A socket's path must be short.
        home = self._folder.name
        self.env = {
            "PULSE_SERVER": f"unix:{home}/socket",
            "PULSE_RUNTIME_PATH": home,
            "PULSE_STATE_PATH": home,
            "PULSE_COOKIE": f"{home}/cookie",
        }
        self._process = None

    def start(self):
        modules = [
            f"module-native-protocol-unix auth-anonymous=1 socket={self._folder.name}/socket",
            "module-null-sink sink_name=room rate=48000 norewinds=1",
        ]
        self._process = subprocess.Popen(
            [self._programs[0], "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
            + [f"--load={module}" for module in modules],
            env=os.environ | self.env | {"HOME": self._folder.name},
            stderr=subprocess.DEVNULL,
        )
        ask = ["pactl", "set-default-source", "room.monitor"]
        eventually(
            lambda: subprocess.run(ask, env=os.environ | self.env, capture_output=True).returncode == 0
        )

    @property
    def pid(self):
        return self._process.pid

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def play(self, path):
        """Play a sound file, and return when it has been heard."""
        subprocess.run([self._programs[1], str(path)], env=os.environ | self.env, check=True, timeout=120)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()
