"""``mic[:NAME]``: a sound input, through PortAudio."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources.driver import Capture, Driver
from sigwatch_nodes.acquire.sources.ring import Ring
from sigwatch_nodes.config.source import SourceConfig

COMMON_RATES_HZ = (48_000, 44_100, 32_000, 96_000, 22_050, 16_000, 8_000)
DEVICE_BUFFER_S = 0.08
RING_S = 4.0
SOUND_CARDS = Path("/sys/class/sound")

_CARD = re.compile(r"\s*\(hw:(\d+),\d+\)")


class Microphone(NamedTuple):
    """A sound input. Its name is what goes after ``mic:``, and outlasts a reboot. Its number does not."""

    name: str
    n_channels: int
    rate_hz: float
    is_default: bool
    number: int


def list_microphones() -> list[Microphone]:
    """The inputs that are there now. This ends any stream that the process has open."""
    portaudio = _portaudio()
    default = portaudio.default.device[0]
    return [
        Microphone(
            stable_name(device["name"]),
            device["max_input_channels"],
            device["default_samplerate"],
            device["index"] == default,
            device["index"],
        )
        for device in portaudio.query_devices()
        if device["max_input_channels"] > 0
    ]


def stable_name(name: str) -> str:
    """Without ALSA's card number, which depends on the order of plugging in, but with the USB port."""
    card = _CARD.search(name)
    if card is None:
        return name
    port = re.match(r"(\d+-[\d.]+):", (SOUND_CARDS / f"card{card[1]}" / "device").resolve().name)
    return _CARD.sub("", name) + (f" [usb {port[1]}]" if port else "")


def choose(microphones: Sequence[Microphone], wanted: str) -> Microphone:
    """The one input with that name or part of a name, or the default for none. Never a substitute."""
    part = _CARD.sub("", wanted).casefold()
    if not part:
        found = [each for each in microphones if each.is_default]
    else:
        found = [each for each in microphones if each.name.casefold() == part]
        found = found or [each for each in microphones if part in each.name.casefold()]
    if len(found) == 1:
        return found[0]
    names = ", ".join(repr(each.name) for each in found or microphones)
    if found:
        raise InputError(f"{wanted!r} matches several microphones: give more of one name of {names}")
    what = f"no microphone is named {wanted!r}" if part else "there is no default microphone"
    raise InputError(f"{what}: plug it in" + (f", or use mic:NAME with one of {names}" if names else ""))


def _portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise InputError(
            "PortAudio is missing: install it, on Debian or Ubuntu with: sudo apt install libportaudio2"
        ) from None
    except Exception as error:  # Importing starts PortAudio, and its error class is lost with the import.
        raise InputError(f"PortAudio cannot start ({error}): check the sound system") from None
    try:
        # PortAudio looks for devices only as it starts, and has no public way to start again.
        if sounddevice._initialized:
            sounddevice._terminate()
        sounddevice._initialize()
    except sounddevice.PortAudioError as error:
        raise InputError(f"PortAudio cannot start ({error}): check the sound system") from None
    return sounddevice


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    microphone = choose(list_microphones(), source.target)
    import sounddevice

    try:
        rate_hz, n_channels = _negotiate(sounddevice, microphone, source)
        ring = Ring(round(RING_S * rate_hz), n_channels)
        stream = sounddevice.InputStream(
            device=microphone.number,
            samplerate=rate_hz,
            channels=n_channels,
            dtype="float32",
            latency=DEVICE_BUFFER_S,
            callback=lambda frames, _n, _time, status: ring.write(frames, after_loss=status.input_overflow),
            finished_callback=ring.close,
        )
        with closing(stream):
            stream.start()
            yield Capture(Signal("audio", rate_hz), "f32", ring.blocks(source.channel))
    except sounddevice.PortAudioError as error:
        raise InputError(
            f"cannot record from {microphone.name!r} ({error.args[0]}): check that no other program holds it"
        ) from None


def _negotiate(portaudio: Any, microphone: Microphone, source: SourceConfig) -> tuple[float, int]:
    """A rate that the device supports, its own if possible, and the fewest channels that will do."""
    if (source.channel or 1) > microphone.n_channels:
        raise InputError(f"{microphone.name!r} has {microphone.n_channels} channels: lower `channel`")
    for rate_hz in (source.rate_hz,) if source.rate_hz else (microphone.rate_hz, *COMMON_RATES_HZ):
        for n_channels in range(source.channel or 1, microphone.n_channels + 1):
            try:
                portaudio.check_input_settings(microphone.number, n_channels, "float32", samplerate=rate_hz)
            except portaudio.PortAudioError:
                continue
            return rate_hz, n_channels
    if source.rate_hz:
        raise InputError(f"{microphone.name!r} cannot record at {source.rate_hz:g} Hz: leave the rate out")
    raise InputError(f"{microphone.name!r} accepts no usual rate: check that no other program holds it")


def _check(source: SourceConfig) -> None:
    if source.target.isdecimal():
        raise UsageError("a microphone's number can change at any boot: use its name from `sigwatch devices`")
    if source.rate_hz is not None:
        Signal("audio", source.rate_hz)


DRIVER = Driver(open=_open, kind="audio", settings=frozenset({"rate_hz", "channel"}), check=_check)
