"""docs/operations.md and docs/monitoring.md stay in step with the code."""

import re

from pydantic import TypeAdapter

from app.settings import Limits, Settings
from tests.support.server import ROOT

PAGE = (ROOT / "docs/operations.md").read_text()
MONITORING = (ROOT / "docs/monitoring.md").read_text()


def test_the_tables_hold_every_setting_with_its_default():
    documented = {name.lower(): text for name, text in re.findall(r"^\| `TURBOQUOTE_(\w+)` \| (\S+) \|", PAGE, re.M)}
    fields = Settings.model_fields | Limits.model_fields
    sources = (path.read_text() for package in ("app", "engines") for path in (ROOT / package).rglob("*.py"))
    read_directly = {name.lower() for text in sources for name in re.findall(r'\.get\("TURBOQUOTE_(\w+)"', text)}
    assert set(documented) == set(fields) | read_directly
    for name, field in fields.items():
        if field.default:
            assert TypeAdapter(field.annotation).validate_strings(documented[name].strip("`")) == field.default, name
        else:
            assert documented[name] == "unset", name


def test_every_metric_is_described(server):
    names = re.findall(r"^# TYPE turboquote_(\w+)", server.client.get("/metrics").text, re.M)
    assert names
    assert [name for name in names if f"`{name}`" not in MONITORING and not name.endswith("_created")] == []
