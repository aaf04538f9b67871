"""Servers on loopback ports that replay samples as rtl_tcp and a network camera do."""

import itertools
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

GREETING = b"RTL0" + struct.pack(">II", 5, 29)  # An R820T tuner with 29 gains.
USB_BLOCK_BYTES = 262_144


def as_cu8(samples):
    return np.clip(np.round(samples.view(np.float32) * 127.5 + 127.5), 0, 255).astype(np.uint8).tobytes()


class Server:
    """Serves one client at a time, with `serve`."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.n_clients = self._listener.getsockname()[1], 0
        self.closing = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.n_clients += 1
                with client, suppress(OSError):
                    self.serve(client)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class RtlTcp(Server):
    """Gives each client the next ``(data, ending)``, in pieces that split I from Q, and later ones nothing.

    The ending is ``"hang up"``, or ``"stall"`` until the client leaves. `commands` notes ``(opcode, value)``.
    Data is sent at `bytes_per_s`, if that is given.
    """

    def __init__(self, *turns, greeting=GREETING, bytes_per_s=None):
        self.commands, self._turns = [], iter(turns)
        self._greeting, self._bytes_per_s = greeting, bytes_per_s
        super().__init__()
        self.url = f"rtl_tcp://127.0.0.1:{self.port}"

    def serve(self, client):
        data, ending = next(self._turns, (b"", "stall"))
        listener = threading.Thread(target=self._listen, args=[client], daemon=True)
        listener.start()
        client.sendall(self._greeting)
        sizes, position = itertools.cycle([1, 4097, 3, 16_383]), 0
        while position < len(data) and not self.closing.is_set():
            size = next(sizes)
            client.sendall(data[position : position + size])
            position += size
            self.closing.wait(size / self._bytes_per_s if self._bytes_per_s else 0)
        if ending == "hang up":
            client.shutdown(socket.SHUT_WR)
        listener.join()

    def _listen(self, client):
        with suppress(OSError), client.makefile("rb") as stream:
            while len(command := stream.read(5)) == 5:
                self.commands.append(struct.unpack(">Bi", command))


class Dongle(Server):
    """Serves `data` over and over as rtl_tcp would, at the pace of a real dongle."""

    def __init__(self, data, rate_hz):
        self._data, self._rate_hz = data, rate_hz
        super().__init__()

    def serve(self, client):
        client.sendall(GREETING)
        due_s, step = time.monotonic(), min(USB_BLOCK_BYTES, 2 * int(self._rate_hz / 16))
        while not self.closing.is_set():
            for start in range(0, len(self._data), step):
                block = self._data[start : start + step]
                due_s += len(block) / 2 / self._rate_hz
                time.sleep(max(due_s - time.monotonic(), 0))
                client.sendall(block)


class Camera(Server):
    """Just enough RTSP to play 16-bit samples once over TCP, or to refuse with `status`."""

    def __init__(self, samples, rate_hz, status="200 OK"):
        self._samples, self._rate_hz, self._status = samples.astype(">i2"), rate_hz, status
        super().__init__()
        self.url = f"rtsp://admin:hunter2@127.0.0.1:{self.port}/live?token=hunter2"

    def serve(self, client):
        media = f"m=audio 0 RTP/AVP 96\r\na=rtpmap:96 L16/{self._rate_hz}/1\r\na=control:sound\r\n"
        with client.makefile("r", newline=None) as requests:
            while request := list(itertools.takewhile(str.strip, requests)):
                method = request[0].split()[0]
                body = f"v=0\r\ns=Camera\r\nt=0 0\r\n{media}" if method == "DESCRIBE" else ""
                reply = [
                    f"RTSP/1.0 {self._status}",
                    next(line.strip() for line in request if line.startswith("CSeq")),
                    "Session: 1",
                    "Transport: RTP/AVP/TCP;unicast;interleaved=0-1",
                    f"Content-Length: {len(body)}",
                ]
                client.sendall("\r\n".join([*reply, "", body]).encode())
                if method == "PLAY":
                    break
            else:
                return
        for sequence, start in enumerate(range(0, len(self._samples), 400)):
            packet = (
                struct.pack(">BBHII", 0x80, 96, sequence, start, 1) + self._samples[start:][:400].tobytes()
            )
            client.sendall(struct.pack(">cBH", b"$", 0, len(packet)) + packet)
        client.shutdown(socket.SHUT_WR)
        while client.recv(4096):
            pass
