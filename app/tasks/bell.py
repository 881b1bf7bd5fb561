"""Tells a busy worker whether other work is waiting for it. Unlike a signal, it stays as set and cannot be missed."""

import socket


class Bell:
    """It rings while a byte lies unread in a socket. The server puts the byte in and takes it out."""

    def __init__(self) -> None:
        self._ringing, self.listening = socket.socketpair()
        self._is_set = False

    def set(self, is_set: bool) -> None:
        if is_set and not self._is_set:
            self._ringing.send(b"!")
        elif self._is_set and not is_set:
            self.listening.recv(1)
        self._is_set = is_set

    def close(self) -> None:
        self._ringing.close()
        self.listening.close()


def is_ringing(listening: socket.socket) -> bool:
    try:
        return bool(listening.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
    except BlockingIOError:
        return False
