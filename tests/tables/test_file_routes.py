from pathlib import Path

import pytest

HISTORY = (Path(__file__).parents[2] / "examples" / "history.csv").read_bytes()


@pytest.fixture
def client(server):
    return server.client


@pytest.mark.parametrize("content_type", ["text/csv", "application/x-www-form-urlencoded", "application/json"])
def test_a_list_is_read_under_any_content_type(client, sample, parse, content_type):
    url = "/v1/books/parse?long_financing_rate=0.045"
    response = client.post(url, content=sample("german"), headers={"content-type": content_type})
    assert response.json() == parse(sample("plain"), long_financing_rate=0.045)


def test_a_calibration_takes_a_period(client):
    answer = client.post("/v1/calibrations?start=2023-01-01&end=2025-12-31", content=HISTORY).json()
    assert (answer["start"], answer["end"]) == ("2023-01-02", "2025-12-30")
    assert set(answer["model"]) == {"type", "volatility", "overnight"}
    assert set(answer["model"]["overnight"]) == {"volatility", "weekend_volatility", "jump"}
    assert set(answer["model"]["overnight"]["jump"]) == {"probability", "mean", "std"}
    assert [loss["distance"] for loss in answer["gap_losses"]] == [0.005, 0.01, 0.02, 0.03]


@pytest.mark.parametrize(
    ("path", "name", "value"),
    [
        *(("books/parse", "long_financing_rate", value) for value in ("nan", "inf", "4.5", "high")),
        *(("calibrations", "start", value) for value in ("2014", "0", "01/02/2014")),
        ("books/parse", "financing", "0.04"),
        ("calibrations", "from", "2014-01-01"),
    ],
)
def test_bad_parameters_are_refused_by_name(client, path, name, value):
    response = client.post(f"/v1/{path}", params={name: value}, content=HISTORY)
    assert response.status_code == 422
    assert response.json()["errors"][0]["field"] == name
