"""HTTP by hand, for what a well-behaved client would not send."""

import http.client
import json
import socket

import httpx

from tests.operations.bodies import QUOTE
from tests.support.server import PATIENCE_SECONDS

BODY = json.dumps(QUOTE).encode()


def connect(server, sent=b""):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=PATIENCE_SECONDS)
    connection.sendall(sent)
    return connection


def head(*headers, start="POST /v1/quotes"):
    return "\r\n".join([f"{start} HTTP/1.1", "Host: localhost", *headers, "\r\n"]).encode()


def quote(*headers):
    return head(f"Content-Length: {len(BODY)}", *headers) + BODY


def reply_on(connection):
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())


def rest_of(connection):
    """All that comes until the server closes the connection."""
    with connection.makefile("rb") as incoming:
        return incoming.read()
