"""Runs nginx for the tests that go through it."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.server import wait_for

SETTINGS = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fast;
    uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    {servers}
}}
"""


@contextmanager
def nginx(folder, locations_by_port, answers):
    """Serves each port's locations, once `answers()` is true. It skips the test where there is no nginx."""
    if not (path := shutil.which("nginx") or shutil.which("nginx", path=f"/usr/sbin:{sys.prefix}/nginx/usr/sbin")):
        pytest.skip("nginx is not installed")
    servers = (f"server {{ listen 127.0.0.1:{port}; {locations} }}" for port, locations in locations_by_port.items())
    (folder / "nginx.conf").write_text(SETTINGS.format(servers="\n".join(servers)))
    with subprocess.Popen([path, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for(lambda: process.poll() is not None or answers())
            yield
        finally:
            process.kill()
