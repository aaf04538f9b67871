"""``rtlsdr[:SERIAL]``: a dongle on USB, through pyrtlsdr."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import dongle
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig

_INSTALL = "pip install 'pyrtlsdr[lib]' (the rtlsdr extra)"
_USB_UNIT_BYTES = 16_384  # librtlsdr wants transfers to be multiples of this.
_BLOCK_S = 0.04
_QUEUE_BLOCKS = 64
_CANCEL_TIMEOUT_S = 2.0
_USB_CURES = {  # By libusb's error code.
    -3: "no permission: install the udev rules (sudo apt install rtl-sdr), join plugdev and plug it in again",
    -4: "it was unplugged",
    -6: "it is in use: stop the other program, or blacklist the kernel module dvb_usb_rtl28xxu",
}


def list_dongles() -> list[str]:
    """The serial numbers of the dongles that are plugged in. Raises `InputError` if they cannot be asked."""
    with _explained("cannot list the RTL-SDR dongles"):
        return list(_radio_class().get_device_serial_addresses())


def _radio_class() -> Any:
    try:
        from rtlsdr import RtlSdr
    except ImportError as error:
        raise InputError(f"RTL-SDR support is not installed: {_INSTALL}") from error
    except AttributeError as error:
        raise InputError(f"the system's librtlsdr lacks functions that pyrtlsdr needs: {_INSTALL}") from error
    return RtlSdr


@contextmanager
def _explained(failure: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{failure}: {_USB_CURES.get(error.errno or 0, error)}") from error


def _find(serial: str) -> int:
    """The index of the one dongle that is meant. Indices change at every boot, so none is ever stored."""
    serials = list_dongles()
    matches = [index for index, found in enumerate(serials) if serial in ("", found)]
    if len(matches) == 1:
        return matches[0]
    if not serials:
        raise InputError("no RTL-SDR dongle is plugged in")
    if not matches:
        raise InputError(f"no RTL-SDR has the serial number {serial!r}; there is {', '.join(serials)}")
    if len({serials[index] for index in matches}) == 1:
        shared = serials[matches[0]]
        raise InputError(f"several dongles have the serial number {shared}: change one with rtl_eeprom -s")
    raise InputError(
        f"there are several dongles: choose {' or '.join(f'rtlsdr:{found}' for found in serials)}"
    )


def _check(source: SourceConfig) -> None:
    dongle.tuning(source)
    if find_spec("rtlsdr") is None:
        raise UsageError(f"RTL-SDR support is not installed: {_INSTALL}")


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    rate_hz, centre_hz = dongle.tuning(source)
    index = _find(source.target)
    with _explained(f"cannot open {source.public_input}"):
        radio = _radio_class()(index)
    reader = _Reader(radio, max(1, round(2 * rate_hz * _BLOCK_S / _USB_UNIT_BYTES)) * _USB_UNIT_BYTES)
    try:
        with _explained(f"cannot set up {source.public_input}"):
            radio.sample_rate = rate_hz
            if source.ppm:  # librtlsdr calls it an error to set the value that it already has, at first 0.
                radio.freq_correction = source.ppm
            radio.center_freq = centre_hz
            radio.gain = "auto" if source.gain_db is None else source.gain_db
            if source.bias_tee is not None:
                radio.set_bias_tee(source.bias_tee)
            signal = Signal("iq", round(radio.sample_rate, 1), float(centre_hz))
        yield Capture(signal, "cu8", reader.blocks(source.public_input))
    finally:
        # Closing waits for the transfers, for ever if the dongle has stalled.
        if reader.stop() and radio.device_opened:
            if source.bias_tee:
                with suppress(OSError):
                    radio.set_bias_tee(False)
            radio.close()


class _Reader(threading.Thread):
    """Runs librtlsdr's transfer loop. Reading block by block instead would lose the samples in between."""

    def __init__(self, radio: Any, block_bytes: int) -> None:
        super().__init__(name="rtlsdr", daemon=True)
        self._radio, self._block_bytes = radio, block_bytes
        self._queue: queue.Queue[Block | OSError] = queue.Queue()
        self._lost = self._stopping = False

    def blocks(self, name: str) -> Iterator[Block]:
        self.start()
        with _explained(f"{name} stopped"):
            while isinstance(item := self._queue.get(), Block):
                yield item
            raise item

    def stop(self) -> bool:
        """Whether the loop has ended."""
        self._stopping = True
        if self.is_alive():
            self.join(_CANCEL_TIMEOUT_S)
        return not self.is_alive()

    def run(self) -> None:
        try:
            self._radio.read_bytes_async(self._receive, self._block_bytes)
            self._queue.put(OSError("it was unplugged, or its USB link failed"))
        except OSError as error:
            self._queue.put(error)

    def _receive(self, buffer: Any, _context: object) -> None:
        if self._stopping:
            with suppress(OSError):
                self._radio.cancel_read_async()
        elif self._queue.qsize() < _QUEUE_BLOCKS:
            self._queue.put(Block(bytes(buffer), after_loss=self._lost))  # A copy: the buffer is reused.
            self._lost = False
        else:
            self._lost = True


DRIVER = Driver(open=_open, kind="iq", settings=dongle.SETTINGS, check=_check)
