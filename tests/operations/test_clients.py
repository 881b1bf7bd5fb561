"""What common clients send: offers of HTTP/2, slashes, HEAD, compressed bodies, forms and repeated keys."""

import gzip
import json
import shutil
import subprocess
import zlib

import pytest

from app.settings import Limits
from tests.operations.bodies import QUOTE, SMALL, digits, refusal
from tests.operations.sockets import BODY, connect, head, quote, reply_on, rest_of
from tests.support.server import ROOT

H2C = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAAAAIAAAAB")
HISTORY, PRODUCTS = ROOT / "examples/history.csv", ROOT / "examples/products.csv"
GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def expected(server):
    return digits(server.post("/v1/quotes", QUOTE))


def curl(*arguments):
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    command = ["curl", "--silent", "--fail", "--noproxy", "*", *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_an_offer_of_http2_is_ignored_however_the_body_comes(server, expected):
    whole = quote(*H2C)
    chunked = head("Transfer-Encoding: chunked", *H2C) + b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY)
    with connect(server) as connection:
        for request, cut in [(whole, 0), (whole, 30), (whole, -len(BODY)), (whole, -9), (chunked, -9), (quote(), 0)]:
            connection.sendall(request[:cut])
            # Once another connection has its answer, the server has read the first piece by itself.
            assert server.status("/healthz") == 200
            connection.sendall(request[cut:])
            assert digits(reply_on(connection).json()) == expected


def test_the_body_after_an_offer_is_never_taken_for_a_request(server):
    hidden = head(start="GET /healthz")
    sent = head(f"Content-Length: {len(hidden)}", *H2C) + hidden + quote(*H2C) + quote("Connection: close")
    with connect(server, sent) as connection:
        assert [each[:3] for each in rest_of(connection).split(b"HTTP/1.1 ")[1:]] == [b"422", b"200", b"200"]


def test_curl_with_http2_and_with_a_form(server, expected):
    assert digits(curl("--http2", "-d", BODY, f"{server.url}/v1/quotes")) == expected
    plain = server.client.post("/v1/books/parse", content=PRODUCTS.read_bytes()).json()
    for field in (f"file=@{PRODUCTS}", f"list=<{PRODUCTS}"):
        assert curl("-F", field, f"{server.url}/v1/books/parse") == plain


def test_a_trailing_slash_is_served_directly(server, expected):
    assert digits(server.post("/v1/quotes/", QUOTE)) == expected
    assert [server.status(path) for path in ("/v1/methods/", "/healthz/", "/docs/", "/static")] == [200, 200, 200, 404]
    assert server.post("/v1/quotes/batch/", {"quotes": [QUOTE] * 2})["results"][1]["price"] == expected["price"]


@pytest.mark.parametrize("path", ["/", "/docs", "/healthz", "/readyz", "/v1/methods", "/static/icon.svg"])
def test_head_answers_as_get_does_with_no_body(server, path):
    with connect(server, head("Connection: close", start=f"HEAD {path}")) as connection:
        headers, _, body = rest_of(connection).partition(b"\r\n\r\n")
    assert headers.startswith(b"HTTP/1.1 200") and body == b""
    assert b"content-length: %d\r\n" % len(server.client.get(path).content) in headers


def test_a_compressed_body_is_unpacked(server, expected):
    padded = BODY.ljust(1_000_000)
    for encoding, packed in [
        ("gzip", gzip.compress(padded)),
        ("GZIP", gzip.compress(padded[:50]) + gzip.compress(padded[50:], 0)),
        ("deflate", zlib.compress(BODY)),
        ("UTF-8", BODY),
    ]:
        reply = server.client.post("/v1/quotes", content=packed, headers={"Content-Encoding": encoding})
        assert digits(reply.json()) == expected


def test_the_size_limit_holds_for_what_a_body_unpacks_to(server):
    most = Limits.model_fields["max_quote_bytes"].default
    at, beyond = (
        server.client.post("/v1/quotes", content=gzip.compress(BODY.ljust(size)), headers=GZIP)
        for size in (most, most + 1)
    )
    assert at.status_code == 200 and f"{most:,}" in refusal(beyond, 413)["message"]


def test_a_body_that_cannot_be_unpacked_is_refused(server):
    packed = gzip.compress(BODY)
    for broken in (b"", BODY, packed[:-3], packed + b"more", packed[:-8] + bytes(8)):
        assert "gzip" in refusal(server.client.post("/v1/quotes", content=broken, headers=GZIP), 422)["message"]
    reply = server.client.post("/v1/quotes", content=packed, headers={"Content-Encoding": "br"})
    assert refusal(reply, 415)["field"] == "Content-Encoding"


def test_a_form_gives_what_its_file_gives_and_its_fields_are_options(server, expected):
    files = {"file": HISTORY.read_bytes()}
    plain = server.client.post("/v1/calibrations", content=files["file"]).json()
    assert server.client.post("/v1/calibrations", files=files, data={"sheet": ""}).json() == plain
    assert digits(server.client.post("/v1/quotes", files={"request": BODY}).json()) == expected

    ambiguous = b"direction;strike;ratio;expiry\nlong;98;1;01/02/2027\n"
    for order, expiry in (("day_first", "2027-02-01"), ("month_first", "2027-01-02")):
        reply = server.client.post("/v1/books/parse", files={"file": ambiguous}, data={"date_order": order})
        assert reply.json()["turbos"]["expiry"] == [expiry]


@pytest.mark.parametrize(
    ("path", "arguments", "field"),
    [
        ("/v1/calibrations", {"files": {"one": b"a", "two": b"b"}}, "body"),
        ("/v1/calibrations", {"files": {"file": b"a"}, "data": {"colour": "red"}}, "colour"),
        ("/v1/calibrations?sheet=a", {"files": {"file": b"a"}, "data": {"sheet": "b"}}, "sheet"),
        ("/v1/quotes", {"files": {"file": BODY}, "data": {"spot": "101"}}, "spot"),
        (
            "/v1/quotes",
            {"content": b"--cut\r\n\r\n" + BODY, "headers": {"Content-Type": "multipart/form-data; boundary=cut"}},
            "body",
        ),
    ],
)
def test_no_part_of_a_form_is_ignored(server, path, arguments, field):
    assert refusal(server.client.post(path, **arguments), 422)["field"] == field


def test_no_other_origin_is_let_in_by_default(server):
    reply = server.client.get("/v1/methods", headers={"Origin": "https://desk.example.com"})
    assert "access-control-allow-origin" not in reply.headers


def test_a_repeated_key_draws_a_warning(server, expected):
    def twice(request):
        return json.dumps(request).replace('"spot":', '"spot": 90, "spot":')

    def warned(reply):
        return [each["message"].split("`")[1] for each in reply["warnings"] if each["code"] == "duplicate_key"]

    def post(path, text):
        return server.client.post(path, content=text).json()

    reply = post("/v1/quotes", twice(QUOTE))
    assert reply["price"] == expected["price"] and warned(reply) == ["market.spot"]
    assert warned(post("/v1/quotes", twice(SMALL))) == ["market.spot"]
    assert warned(post("/v1/profiles", twice({**QUOTE, "spots": [100]}))) == ["market.spot"]
    results = post("/v1/quotes/batch", f'{{"quotes": [], "quotes": [{twice(QUOTE)}, {BODY.decode()}]}}')["results"]
    assert [warned(each) for each in results] == [["quotes", "market.spot"], ["quotes"]]
    not_a_number = BODY.decode().replace('"spot": 100', '"spot": NaN')
    priced, failed = post("/v1/quotes/batch", f'{{"quotes": [{twice(QUOTE)}, {not_a_number}]}}')["results"]
    assert warned(priced) == ["quotes.0.market.spot"] and failed["error"]["errors"][0]["field"] == "market.spot"
