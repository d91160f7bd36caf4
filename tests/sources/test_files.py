import os
import threading
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from moto.server import ThreadedMotoServer
from pyarrow.fs import S3FileSystem

from sketchlib.errors import InputError
from sketchlib.sources import delta
from sketchlib.sources.tally import Tally
from tests.sources.reading import read, refusal, write, write_parquet


def row_of(user):
    return f"user,shop\n{user},a\n"


@pytest.fixture
def tree(tmp_path):
    for user, name in enumerate(["a.csv", "b.txt", "x/c.csv", "x/y/d.csv", "[old]/e.csv"], 1):
        write(tmp_path, row_of(user), name)
    for name in ["_SUCCESS", ".a.csv.crc", "_temporary/f.csv", "README.md", "~$a.xlsx"]:
        write(tmp_path, row_of(0), name)
    return tmp_path


@pytest.mark.parametrize(
    ("pattern", "ids"),
    [
        ("", "12345"),
        ("*", "12345"),
        ("*.csv", "1"),
        ("?/*.csv", "3"),
        ("**/*.csv", "1345"),
        ("[ab].*", "12"),
        ("[old]", "5"),
        ("[old]/*.csv", "5"),
        ("_temporary/f.csv", "0"),
    ],
)
def test_folders_and_globs(tree, pattern, ids):
    assert sorted(read(tree / pattern).ids) == list(ids)


def test_a_file_named_twice_is_read_once(tree):
    assert read([tree / "a.csv", f"{tree}/x/../a.csv", f"file://{tree}/*.csv"]).ids == ["1"]


def test_files_left_out_are_reported(tree):
    assert "left out 2 file(s) that are not data, such as 'README.md'" in read(tree).plan.notes


def test_paths_that_match_nothing(tree):
    assert "does not exist; did you mean 'a.csv'?" in refusal(tree / "aa.csv")
    assert "no file matches" in refusal([tree, tree / "*.json"])
    assert "no input" in refusal([])
    assert "is not an input" in refusal([7])


def test_links(tmp_path):
    write(tmp_path, row_of(1), "elsewhere/a.csv")
    (tmp_path / "input").mkdir()
    (tmp_path / "input/linked").symlink_to(tmp_path / "elsewhere")
    assert read(tmp_path / "input").ids == ["1"]
    (tmp_path / "input/b.csv").symlink_to(tmp_path / "gone.csv")
    assert "b.csv' is a link to a file that does not exist" in refusal(tmp_path / "input")


def test_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[row_of(1)], daemon=True).start()
    assert read(pipe).ids == ["1"]


def test_a_file_that_changes_after_planning(tmp_path):
    plan = read(write(tmp_path, row_of(1))).plan
    write(tmp_path, row_of(100))
    with pytest.raises(InputError, match="changed during the build"):
        list(plan.reader.read(plan.splits[0], Tally()))
    with pytest.raises(OSError, match="a different file"):
        plan.reader.probe(plan.splits[0])


@pytest.mark.parametrize(
    ("marker", "kind"),
    [(".hoodie/hoodie.properties", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
@pytest.mark.parametrize("given", ["", "t", "t/data", "t/data/a.parquet", "*/*/*.parquet"])
def test_no_part_of_a_lake_table_is_read_as_bare_files(tmp_path, marker, kind, given):
    write(tmp_path / "t", "{}", marker)
    write_parquet(tmp_path / "t", {"user": [1], "shop": ["a"]}, "data/a.parquet")
    assert f"{kind} table" in refusal(tmp_path / given)


@pytest.fixture
def delta_table(tmp_path):
    rows = pa.table({"user": [1, 2, 3, 4], "shop": ["007", "a b/%", "a b/%", None]})
    write_deltalake(tmp_path / "t", rows, partition_by="shop")
    DeltaTable(tmp_path / "t").delete("user = 3")
    return tmp_path / "t"


LIVE = [("1", "007"), ("2", "a b/%"), ("4", None)]


def test_a_delta_table_gives_its_live_rows(delta_table):
    result = read(delta_table)
    assert sorted(result.pairs) == LIVE
    assert "the live rows of version 1" in result.plan.notes[0]


def test_a_delta_table_with_deletion_vectors_enabled_is_scanned(delta_table):
    DeltaTable(delta_table).alter.set_table_properties({"delta.enableDeletionVectors": "true"})
    result = read(delta_table)
    assert [type(split) for split in result.plan.splits] == [delta.DeltaScan]
    assert sorted(result.pairs) == LIVE


@pytest.mark.parametrize("given", ["..", "shop=007", "*/*.parquet", "**/*.parquet"])
def test_a_delta_tables_files_are_refused(delta_table, given):
    assert "give the table's own folder" in refusal(delta_table / given)


def test_a_zipped_delta_table_is_refused(delta_table, tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for path in delta_table.rglob("*.*"):
            archive.write(path, path.relative_to(tmp_path))
    assert "Delta table" in refusal(tmp_path / "t.zip")


def test_s3_folders_globs_and_large_files(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        monkeypatch.setenv("AWS_REGION", "us-east-1")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "test")
        store = S3FileSystem(
            endpoint_override=endpoint, region="us-east-1", allow_bucket_creation=True
        )
        store.create_dir("events")
        rows = pa.table({"user": [1, 2]})
        pq.write_table(rows, "events/in/shop=a/1.parquet", filesystem=store, row_group_size=1)
        with store.open_output_stream("events/in/shop=b/2.csv") as file:
            file.write(b"user\n" + b"3\n" * 400)
        everything = [("1", "a"), ("2", "a"), *[("3", "b")] * 400]
        assert read("s3://events/in/", split_bytes=300).pairs == everything
        assert read("s3://events/in/*/*.parquet").pairs == everything[:2]
        assert "does not exist" in refusal("s3://events/out")
    finally:
        server.stop()
