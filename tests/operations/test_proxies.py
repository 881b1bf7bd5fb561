"""Under a sub-path: behind nginx, and with uvicorn's own `--root-path`."""

import re
import sys
from urllib.parse import urljoin

import pytest

from tests.operations.bodies import QUOTE, refusal
from tests.support.nginx import nginx
from tests.support.server import Server, free_port, wait_for

KEY = {"X-API-Key": "made-up-key"}
DESK = "https://desk.example.com"
UVICORN = """
import sys, uvicorn
uvicorn.run("app.main:create_app", factory=True, root_path="/pricing", port=int(sys.argv[3]), log_level="error")
"""


@pytest.fixture(scope="module")
def behind():
    with Server(workers=1, root_path="/pricing/", api_keys=KEY["X-API-Key"], cors_origins=f"{DESK}/") as running:
        yield running


@pytest.fixture(scope="module")
def proxies(behind, tmp_path_factory):
    ports = {"stripping": free_port(), "keeping": free_port()}
    urls = {kind: f"http://127.0.0.1:{port}/pricing" for kind, port in ports.items()}
    locations = {
        ports["stripping"]: f"location /pricing/ {{ proxy_pass {behind.url}/; }}",
        ports["keeping"]: f"location /pricing {{ proxy_pass {behind.url}; }}",
    }
    with nginx(tmp_path_factory.mktemp("nginx"), locations, lambda: behind.status(urls["keeping"])):
        yield urls


@pytest.fixture(params=["stripping", "keeping"])
def proxy(request, proxies):
    return proxies[request.param]


def links(client, url):
    page = client.get(url)
    assert page.status_code == 200
    base = urljoin(url, "".join(re.findall(r'<base href="(.*?)"', page.text)))
    found = re.findall(r"""(?:href=|src=|\burl: )["']([^"'#]+)["']""", page.text)
    return [urljoin(base, link) for link in found]


@pytest.mark.parametrize("page", ["/", "/docs", "/docs/"])
def test_all_that_a_page_links_to_is_under_the_sub_path(behind, proxy, page):
    urls = links(behind.client, proxy + page)
    assert len(urls) >= 4
    assert {url: behind.status(url) for url in urls} == dict.fromkeys(urls, 200)


def test_the_page_needs_no_slash_after_the_sub_path(behind, proxies):
    assert links(behind.client, proxies["keeping"]) == links(behind.client, proxies["keeping"] + "/")


def test_routes_are_served_and_guarded(behind, proxy):
    document = behind.client.get(f"{proxy}/openapi.json").json()
    assert document["servers"] == [{"url": "/pricing"}]
    for slash in ("", "/"):
        assert behind.client.post(f"{proxy}/v1/quotes{slash}", json=QUOTE, headers=KEY).json()["price"] > 0
        for path, operations in document["paths"].items():
            for verb in operations:
                status = behind.client.request(verb, proxy + path + slash).status_code
                assert status == (200 if path in ("/healthz", "/readyz") else 401), path
    assert 'route="/v1/quotes"' in behind.client.get(f"{proxy}/metrics", headers=KEY).text


def test_uvicorns_root_path_opens_nothing():
    with Server(workers=None, command=[sys.executable, "-c", UVICORN], waits=False, api_keys="made-up-key") as bare:
        wait_for(lambda: bare.status("/healthz") == 200)
        for path in ("/metrics", "/v1/methods"):
            refusal(bare.client.get(path), 401)
            assert bare.client.get(path, headers=KEY).status_code == 200
        assert '<base href="/pricing/">' in bare.client.get("/").text


def test_a_listed_origin_may_call_and_read_refusals(behind):
    def preflight(origin):
        asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        return behind.client.options("/v1/quotes", headers={"Origin": origin, **asked})

    assert preflight(DESK).status_code == 200
    assert preflight(DESK).headers["access-control-allow-headers"] == "authorization"
    assert "access-control-allow-origin" not in preflight("https://other.example.com").headers
    for headers, status in ((KEY, 200), ({}, 401)):
        reply = behind.client.post("/v1/quotes", json=QUOTE, headers={"Origin": DESK, **headers})
        assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (status, DESK)
