"""Opens a book on the stream, sends three ticks, and prints what comes back.

python examples/stream.py [ws://localhost:8000/v1/stream [KEY]]
"""

import json
import sys

from websockets.sync.client import ClientConnection, connect

BOOK = {
    "market": {
        "spot": 24000,
        "rate": 0.02,
        "calendar": "XETR",
        "trading_hours": {"open": "08:00", "close": "22:00"},
        "valuation_time": "2026-12-17T15:00:00+01:00",
    },
    "model": {"type": "black_scholes", "volatility": 0.15, "overnight": {"volatility": 0.08}},
    "quoting": {"tick_size": 0.01, "spread": 0.02},
    "turbos": {
        "id": ["near", "far"],
        "direction": "long",
        "strike": [23950, 23000],
        "financing_rate": 0.05,
        "ratio": 0.01,
        "minimum_payout": 0.001,
    },
}
TICKS = {"15:00:01": 23990, "15:00:02": 23945, "15:00:03": 24010}


def print_until_quotes(stream: ClientConnection) -> None:
    while (message := json.loads(stream.recv()))["type"] != "quotes":
        if message["type"] == "error":
            sys.exit(message["detail"])
        print(message["time"], "knocked out at", message["spot"], *message["id"])
    for row in zip(message["id"], message["state"], message["bid"], message["ask"], strict=True):
        print(message["valuation_time"], *row)


def main(url: str = "ws://localhost:8000/v1/stream", key: str = "") -> None:
    with connect(url, additional_headers={"X-API-Key": key}, max_size=None) as stream:
        stream.send(json.dumps({"type": "open", "book": "DAX", **BOOK}))
        print_until_quotes(stream)
        for time, spot in TICKS.items():
            tick = {"spot": spot, "valuation_time": f"2026-12-17T{time}+01:00"}
            stream.send(json.dumps({"type": "tick", "book": "DAX", **tick}))
            print_until_quotes(stream)


if __name__ == "__main__":
    main(*sys.argv[1:])
