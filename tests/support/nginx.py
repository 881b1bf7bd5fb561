"""Finds nginx for the tests that run behind it."""

import shutil
import sys

import pytest


def nginx_path():
    """Skips the test if nginx is neither installed nor unpacked into the virtual environment."""
    if not (path := shutil.which("nginx") or shutil.which("nginx", path=f"/usr/sbin:{sys.prefix}/nginx/usr/sbin")):
        pytest.skip("nginx is not installed")
    return path
