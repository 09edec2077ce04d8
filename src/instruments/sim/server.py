"""The emulators on loopback sockets, in real time, so that the real VISA path can be tried without hardware."""

import json
import socket
import socketserver
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from instruments.settings import BenchSettings
from instruments.sim.emulator import Emulator

_LONGEST_LINE = 4096


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 32

    def __init__(self, emulator: Emulator, lock: threading.Lock) -> None:
        super().__init__(("127.0.0.1", 0), _Connection)
        self.emulator, self.lock = emulator, lock


class _Connection(socketserver.BaseRequestHandler):
    server: _Server

    def handle(self) -> None:
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        pending = b""
        with suppress(OSError):
            while len(pending) < _LONGEST_LINE and (data := self.request.recv(_LONGEST_LINE)):
                whole = self.server.emulator.whole(pending := pending + data)
                lines, pending = pending[:whole], pending[whole:]
                with self.server.lock:
                    replies = self.server.emulator.receive(lines)
                self.request.sendall(b"".join(replies))


@contextmanager
def serving(settings: BenchSettings, emulators: Mapping[str, Emulator]) -> Iterator[BenchSettings]:
    """Serve each emulator on a free port. Yield the settings of a bench that reaches them."""
    lock = threading.Lock()  # they share one rig
    changes: dict[str, object] = {"name": "sim-bench", "sample_s": min(settings.sample_s, 0.1)}
    with ExitStack() as servers:
        for role, emulator in emulators.items():
            server = servers.enter_context(_Server(emulator, lock))
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            servers.callback(server.shutdown)
            address = f"TCPIP0::127.0.0.1::{server.server_address[1]}::SOCKET"
            changes[role] = settings.connections[role].model_copy(update={"address": address})
        yield settings.model_copy(update=changes)


def as_toml(settings: BenchSettings) -> str:
    content: dict[str, Any] = settings.model_dump(exclude_defaults=True) | {"sample_s": settings.sample_s}
    lines = [f"{key} = {_value(value)}" for key, value in content.items() if not isinstance(value, dict)]
    for section in *settings.connections, "cell", "limits":
        lines += ["", f"[{section}]", *(f"{key} = {_value(value)}" for key, value in content[section].items())]
    return "\n".join(lines) + "\n"


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[\n" + "".join(f"    {_value(item)},\n" for item in value) + "]"
    return json.dumps(value, ensure_ascii=False)
