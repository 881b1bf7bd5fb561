"""Settings that are misspelt or malformed."""

import os

import pytest
from pydantic import ValidationError

from app.settings import Settings, unknown_variables
from engines.errors import InputError


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("TURBOQUOTE_"):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    "name",
    [
        *(f"TURBOQUOTE_{end}" for end in ("API_KEY", "APIKEYS", "API_KYES", "KEYS", "API_TOKEN", "API_KEYS_FILE")),
        "turboquote_api_key",
        "TURBO_QUOTE_API_KEYS",
        "TURBOQOUTE_API_KEYS",
    ],
)
def test_a_near_miss_of_the_keys_is_refused_unless_the_service_is_locked_anyway(monkeypatch, name):
    monkeypatch.setenv(name, "made-up-key")
    with pytest.raises(InputError, match=name) as raised:
        unknown_variables(Settings())
    assert "made-up-key" not in str(raised.value)
    assert set(unknown_variables(Settings(api_keys="another"))) <= {name}


def test_other_unknown_names_are_only_listed(monkeypatch):
    unknown = ["TURBOQUOTE_API_URL", "TURBOQUOTE_SERVICE_HOST", "TURBOQUOTE_SSL_KEYFILE"]
    for name in (*unknown, "TURBOQUOTE_CACHE_DIR", "turboquote_max_rows", "OTHER_API_KEYS"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("TURBOQUOTE_API_KEY", "")
    assert list(unknown_variables(Settings())) == unknown


@pytest.mark.parametrize(
    "given",
    [
        {"root_path": "https://desk.example.com/pricing"},
        {"root_path": "/a/../b"},
        {"cors_origins": "desk.example.com"},
        {"cors_origins": "https://desk.example.com/page"},
    ],
)
def test_a_malformed_path_or_origin_is_refused(given):
    with pytest.raises(ValidationError, match="such as"):
        Settings(**given)
