"""What the golden tables hold. `python -m tests.golden.events FOLDER` writes them afresh.

The tables of a released format are never rewritten: a new format gets a folder of its own.
"""

import datetime as dt
import sys
from pathlib import Path

import pyarrow as pa

import sketchlib

USERS = range(600)
EVENTS = pa.table(
    {
        "user": [f"usér-{n}" if n % 5 == 0 else str(n) for n in USERS],
        "shop": ["small" if n < 12 else "large" for n in USERS],
        "device": ["a+b" if n % 3 == 0 else "web" for n in USERS],
        "day": [dt.date(2026, 3, 1 + n % 2) for n in USERS],
    }
)
COLUMNS = {"id": "user", "by": ["shop", "device", "shop+device"]}
TABLES = {
    "bottom-k": {"k": 64, "date_column": "day", "time_zone": "Europe/Stockholm", "reducers": 2},
    "hyperminhash": {"kind": "hyperminhash", "p": 7, "seed": 7, "date_column": "day"},
    "rate-floor": {"k": 16, "min_rate": 0.25, "id": ["user", "device"]},
    "datasketches": {"k": 64, "hash": "datasketches"},
}


def build(name, out, **options):
    return sketchlib.build(EVENTS, out=out, **COLUMNS | TABLES[name] | options)


if __name__ == "__main__":
    for name in TABLES:
        # Enough commits for one of the logs to have a checkpoint.
        for _ in range(26 if name == "bottom-k" else 1):
            table = build(name, Path(sys.argv[1], name), mode="replace")
        sketchlib.vacuum(table.path, keep_hours=0, force=True)
