"""A TCP relay on loopback that stands between a client and a test's own server, and can break or redirect the line."""

import contextlib
import math
import socket
import threading


class Relay:
    """Each new connection goes to `port`. After `budget` more bytes from the server, every connection is cut."""

    def __init__(self, port):
        self.port, self.budget, self.cuts = port, math.inf, 0
        self._listener, self._sockets = socket.create_server(("127.0.0.1", 0)), []
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        self.budget, self.cuts = math.inf, self.cuts + 1
        sockets, self._sockets = self._sockets, []
        _shut(*sockets)

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._listener.accept()[0]:
                try:
                    far = socket.create_connection(("127.0.0.1", self.port))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for source, target in ((near, far), (far, near)):
                    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=(source, target, source is far), daemon=True).start()

    def _carry(self, source, target, is_counted):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if is_counted and len(data) > self.budget:
                    target.sendall(data[: self.budget])
                    self.cut()
                    break
                self.budget -= len(data) * is_counted
                target.sendall(data)
        _shut(source, target)
        source.close()


def _shut(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
