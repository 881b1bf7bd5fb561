"""Headers that proxies and browsers add to a handshake, and names that a terminal would act on."""

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from app.command.main import main
from app.errors import TooLargeError, problem_document
from app.settings import Settings
from engines.errors import InputError
from tests.support.server import PATIENCE_SECONDS

CLEARS_THE_SCREEN = "prices\x1b[2J.csv"


def handshake(server, origin=None, **headers):
    """The answer to a handshake with these headers, whose names have underscores for hyphens."""
    url, sent = f"ws://127.0.0.1:{server.port}/v1/stream", {name.replace("_", "-"): headers[name] for name in headers}
    try:
        with connect(url, origin=origin, additional_headers=sent, proxy=None, open_timeout=PATIENCE_SECONDS) as socket:
            return socket.response
    except InvalidStatus as refusal:
        return refusal.response


def test_a_handshake_has_the_limits_of_any_request(server):
    assert handshake(server, Cookie="a=" + "b" * 60_000).status_code == 101
    assert handshake(server, **{f"X{number}": "a" for number in range(180)}).status_code == 101
    refusal = handshake(server, Cookie="a=" + "b" * 70_000)
    assert (refusal.status_code, refusal.headers["content-type"]) == (431, "application/problem+json")


@pytest.mark.parametrize(
    ("origin", "host", "status"),
    [
        ("https://example.com", "example.com:443", 101),
        ("http://example.com", "Example.com:80, proxy.example.com", 101),
        ("https://example.com:8443", "example.com:8443", 101),
        ("https://example.com", "example.com:8443", 403),
        ("http://example.com", "example.com:443", 403),
    ],
)
def test_a_forwarded_host_may_spell_out_its_default_port(server, origin, host, status):
    assert handshake(server, origin, X_Forwarded_Host=host).status_code == status


def test_so_may_an_allowed_origin():
    listed = Settings(cors_origins="https://Desk.example.com:443/, http://desk.example.com:443")
    assert listed.origins == ["https://desk.example.com", "http://desk.example.com:443"]


def test_titles_do_not_follow_the_version_of_python():
    titles = [problem_document(kind("body", "Mend it.")).title for kind in (TooLargeError, InputError)]
    assert titles == ["Request Entity Too Large", "Unprocessable Entity"]


@pytest.mark.parametrize(
    "arguments", [[CLEARS_THE_SCREEN], ["prices.csv", CLEARS_THE_SCREEN]], ids=["missing", "surplus"]
)
def test_a_files_name_cannot_steer_the_terminal(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        raise SystemExit(main(["calibrate", *arguments]))
    complaint = capsys.readouterr().err
    assert "prices\\x1b[2J.csv" in complaint and "\x1b[2J" not in complaint
