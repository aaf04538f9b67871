"""Stands in for the C library librtlsdr, and so for the dongles, underneath the real pyrtlsdr.

It keeps the library's habits that matter: error codes, the reused buffer, and the refusal of a frequency
correction that is already set.
"""

import ctypes
import threading
from dataclasses import dataclass, field

BUSY, NO_ACCESS, NO_DEVICE = -6, -3, -4
GAINS_TENTH_DB = (0, 87, 197, 297, 402, 496)


@dataclass
class Dongle:
    """Sends `data` once and then `idle` for ever, or is unplugged if that is None."""

    serial: str
    data: bytes = b""
    idle: bytes | None = b"\x7f\x80"
    open_error: int = 0
    is_open: bool = False
    settings: dict = field(default_factory=lambda: {"freq_correction": 0})
    transfer_bytes: int = 0
    sent_all: threading.Event = field(default_factory=threading.Event)


class Library:
    def __init__(self, *dongles):
        self.dongles = list(dongles)
        self._cancelled = threading.Event()

    def __getattr__(self, symbol):
        """A plain function, since pyrtlsdr sets `restype` and `argtypes` on it."""
        name = symbol.removeprefix("rtlsdr_")

        def call(*arguments):
            if method := vars(Library).get(f"_{name}"):
                return method(self, *arguments)
            if name.startswith("set_"):
                self._dongle(arguments[0]).settings[name.removeprefix("set_")] = arguments[1]
            return 0

        return call

    def _dongle(self, handle):
        dongle = self.dongles[handle.value - 1]
        assert dongle.is_open, "used after it was closed"
        return dongle

    def _get_device_count(self):
        return len(self.dongles)

    def _get_device_usb_strings(self, index, _maker, _product, serial):
        if self.dongles[index].open_error == NO_ACCESS:
            return NO_ACCESS
        text = self.dongles[index].serial.encode()
        serial[: len(text)] = text
        return 0

    def _open(self, handle, index):
        handle.value = index + 1
        self.dongles[index].is_open = not self.dongles[index].open_error
        return self.dongles[index].open_error

    def _close(self, handle):
        self._dongle(handle).is_open = False

    def _get_tuner_gains(self, _handle, gains):
        gains[: len(GAINS_TENTH_DB)] = GAINS_TENTH_DB
        return len(GAINS_TENTH_DB)

    def _get_sample_rate(self, handle):
        return self._dongle(handle).settings["sample_rate"]

    def _set_freq_correction(self, handle, ppm):
        settings = self._dongle(handle).settings
        before, settings["freq_correction"] = settings["freq_correction"], ppm
        return -2 if ppm == before else 0

    def _read_async(self, handle, callback, context, _n_buffers, n_bytes):
        dongle, buffer = self._dongle(handle), (ctypes.c_ubyte * n_bytes)()
        dongle.transfer_bytes, position = n_bytes, 0
        self._cancelled.clear()
        while not self._cancelled.wait(0.02 * dongle.sent_all.is_set()):
            if position >= len(dongle.data):
                dongle.sent_all.set()
                if dongle.idle is None:
                    return NO_DEVICE
            transfer = dongle.data[position : position + n_bytes] + (dongle.idle or b"\0") * n_bytes
            ctypes.memmove(buffer, transfer, n_bytes)
            callback(buffer, n_bytes, context)
            position += n_bytes
        return 0

    def _cancel_async(self, _handle):
        self._cancelled.set()
        return 0
