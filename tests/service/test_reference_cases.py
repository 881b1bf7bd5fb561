"""Every reference case, against a running server."""

import json
from pathlib import Path

import pytest

from app.schemas.quotes import Quote

CASES = [
    case for file in sorted(Path(__file__).parents[1].glob("cases/*.json")) for case in json.loads(file.read_text())
]


def pick(reply, path):
    for key in path.split("."):
        reply = reply[int(key) if isinstance(reply, list) else key]
    return reply


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(server, case):
    response = server.client.post(case.get("path", "/v1/quotes"), json=case["request"])
    assert response.status_code == case.get("status", 200), response.text
    reply, checks = response.json(), list(case["checks"])
    if response.is_success and "path" not in case:
        Quote.model_validate_json(response.content)
        if target := case["request"].get("method", {}).get("target_std_error"):
            checks.append({"field": "std_error", "at_most": target})
    capped = {check["field"] for check in checks if "at_most" in check}
    for check in checks:
        if "mentions" in check:
            assert any(check["mentions"] in error["field"] + error["message"] for error in reply["errors"])
            continue
        if "warns" in check:
            assert check["warns"] in [warning["code"] for warning in reply["warnings"]]
            continue
        got = pick(reply, check["field"])
        if "value" in check:
            # Noise counts only where the case caps it, or a wide error bar would pass anything.
            error = "std_error" if check["field"] == "price" else check["field"].replace(".value", ".std_error")
            noise = pick(reply, error) if error in capped else 0.0
            assert abs(got - check["value"]) <= check["tolerance"] + 4 * noise, check
        elif "equals" in check:
            assert got == check["equals"]
        else:
            assert check.get("at_least", got) <= got <= check.get("at_most", got)
