import shutil
from pathlib import Path

import pyarrow as pa
import pytest

import sketchlib
from tests.golden.events import COLUMNS, TABLES, build
from tests.pipeline.events import sketches_in

FORMAT_1 = Path(__file__).parent / "format-1"

pytestmark = pytest.mark.parametrize("name", TABLES)


def test_a_golden_table_opens_whole_and_answers(name):
    sketchlib.verify(FORMAT_1 / name)
    table = sketchlib.open_table(FORMAT_1 / name)
    assert len(table.history()) == table.version + 1 == (26 if name == "bottom-k" else 1)
    assert len(table.days) == (2 if "date_column" in TABLES[name] else 0)
    assert len(table.sets()) == 8
    for question, exact in {
        "ALL": 600,
        "shop = large AND NOT device = web": 196,
        "shop+device = small+'a+b'": 4,
    }.items():
        answer = table.count(question, confidence=0.999)
        assert answer.lower <= exact <= answer.upper < 2 * exact
    assert table.count("shop = small").exact == (name != "hyperminhash")


def test_the_same_events_still_give_the_same_sketch_bytes(name, tmp_path):
    build(name, tmp_path)
    assert sketches_in(tmp_path) == sketches_in(FORMAT_1 / name)


def test_a_golden_table_takes_more_rows(name, tmp_path):
    copy = shutil.copytree(FORMAT_1 / name, tmp_path / "copy")
    rows = {"user": ["1", "new"], "shop": ["small"] * 2, "device": ["web"] * 2}
    options = COLUMNS | {key: TABLES[name][key] for key in TABLES[name].keys() & {"id"}}
    date = "2026-03-02" if "date_column" in TABLES[name] else None
    before = sketchlib.open_table(copy).count("shop = small").value
    table = sketchlib.build(pa.table(rows), out=copy, mode="add", date=date, **options)
    assert round(table.count("shop = small").value - before) == 1
