"""One list of sales, saved in every form that people have it in.

A form takes the sales and an empty folder, writes its files there, and gives the options that it
needs beyond those of the clean file.
"""

import bz2
import csv
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile
from typing import NamedTuple
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake

from tests.sources.reading import write, write_parquet

HEADER = ["CustomerID", "Country", "StockCode", "Description", "InvoiceDate"]
ZONE = "America/New_York"


class Sale(NamedTuple):
    customer: int | None
    country: str
    stock: str
    description: str
    time: dt.datetime
    """On the shop's clock, which is ZONE's."""


def cells(sales, date=str, customer=str):
    return [
        ["" if s.customer is None else customer(s.customer), *s[1:4], date(s.time)] for s in sales
    ]


def as_csv(rows, header=HEADER, **dialect):
    out = io.StringIO()
    writer = csv.writer(out, **{"lineterminator": "\n"} | dialect)
    writer.writerows([header, *rows] if header else rows)
    return out.getvalue()


def instant(time):
    return time.replace(tzinfo=ZoneInfo(ZONE)).astimezone(dt.UTC)


def arrow(sales, times=None):
    columns = [pa.array([sale[at] for sale in sales]) for at in range(5)]
    return pa.table([*columns[:4], columns[4] if times is None else times], names=HEADER)


def records(sales):
    return [dict(zip(HEADER, [*sale[:4], sale.time.isoformat()], strict=True)) for sale in sales]


def one_file(content, name="sales.csv", **options):
    def form(sales, folder):
        write(folder, content(sales), name)
        return options

    return form


def clean(sales):
    return as_csv(cells(sales))


def dialect(**settings):
    return one_file(lambda sales: as_csv(cells(sales), **settings))


def encoded(codec, mark="", **options):
    return one_file(lambda sales: (mark + clean(sales)).encode(codec), **options)


def packed(compress, suffix):
    return one_file(lambda sales: bytes(compress(clean(sales).encode())), f"sales.csv.{suffix}")


def dated(date):
    return one_file(lambda sales: as_csv(cells(sales, date)))


def parquet(times, **writing):
    def form(sales, folder):
        write_parquet(folder, arrow(sales, times([sale.time for sale in sales])), **writing)
        return {}

    return form


def stamps(unit, zone=None):
    return lambda times: pa.array(map(instant, times) if zone else times, pa.timestamp(unit, zone))


def aligned(sales):
    rows = [HEADER, *cells(sales)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def blank_rows(sales):
    rows = [line for row in cells(sales) for line in (row, [], [""] * 5)]
    return "\n" + as_csv(rows)


def notes_with_newlines(sales):
    rows = [['she said "no",\r\n17,x,y,z\nthen left', *row] for row in cells(sales)]
    return as_csv(rows, ["Note", *HEADER])


def shuffled_columns(sales, folder):
    for turn in range(5):
        rows = [row[turn:] + row[:turn] for row in [HEADER, *cells(sales[turn::5])]]
        write(folder, as_csv(rows, None), f"{turn}.csv")
    return {}


def zipped(sales, folder):
    with zipfile.ZipFile(folder / "sales.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sales/a.csv", clean(sales[::2]))
        archive.writestr("sales/b.csv", clean(sales[1::2]))
        archive.writestr("README.txt", "Two halves.")
        archive.writestr("__MACOSX/sales/._a.csv", b"\0\5\26\7")
    return {}


def workbook(sales, folder):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Sales")
    for row in [["Sales, December"], [], HEADER, *sales]:
        sheet.append(list(row))
    book.save(folder / "sales.xlsx")
    return {}


def hive(sales, folder):
    pq.write_to_dataset(arrow(sales), folder, partition_cols=["Country"])
    return {}


def differing_schemas(sales, folder):
    kinds = [pa.int32(), pa.float64(), pa.string(), pa.decimal128(21, 2)]
    for turn, kind in enumerate(kinds):
        table = arrow(sales[turn::4])
        table = table.set_column(0, "customerid" if turn else HEADER[0], table[0].cast(kind))
        write_parquet(folder, table.select([*range(turn, 5), *range(turn)]), f"{turn}.parquet")
    return {}


def nested(sales):
    return [{"user": {"id": record.pop("CustomerID")}, **record} for record in records(sales)]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def nested_parquet(sales, folder):
    write_parquet(folder, pa.Table.from_pylist(nested(sales)))
    return {"id": "user.id"}


def gathered(sales):
    """One row for all the customers who share a sale's other cells."""
    customers = {}
    for sale in sales:
        customers.setdefault(sale[1:], []).append(sale.customer)
    return [Sale(ids, *rest) for rest, ids in customers.items()]


def lists(sales, folder):
    write_parquet(folder, arrow(gathered(sales)))
    return {}


def delimited_cells(sales):
    joined = lambda ids: "|".join(str(one or "") for one in ids)  # noqa: E731
    return as_csv(cells(gathered(sales), customer=joined))


def baskets(sales):
    return as_csv([[*row[1:], *row[0]] for row in cells(gathered(sales), customer=list)], None)


def with_refunds(sales):
    refunds = [[7, *row[1:], -1] for row in cells(sales)]
    return as_csv([*refunds, *([*row, 2] for row in cells(sales))], [*HEADER, "Quantity"])


def delta(sales, folder):
    write_deltalake(folder, arrow([sale._replace(customer=1) for sale in sales]))
    stale = [sale._replace(customer=2) for sale in sales[:9]]
    write_deltalake(folder, arrow(sales + stale), mode="overwrite")
    DeltaTable(folder).delete('"CustomerID" = 2')
    return {}


DETECTED = {
    "byte-order-mark": encoded("utf-8", "\ufeff"),
    "utf-16": encoded("utf-16-le", "\ufeff"),
    "utf-16-big-endian": encoded("utf-16-be", "\ufeff"),
    "utf-16-unmarked": encoded("utf-16-le"),
    "semicolons": dialect(delimiter=";"),
    "tabs": dialect(delimiter="\t"),
    "pipes": dialect(delimiter="|"),
    "aligned": one_file(aligned, "sales.txt"),
    "crlf": dialect(lineterminator="\r\n"),
    "cr": dialect(lineterminator="\r"),
    "all-quoted": dialect(quoting=csv.QUOTE_ALL),
    "quoted-newlines": one_file(notes_with_newlines),
    "blank-rows": one_file(blank_rows),
    "title": one_file(lambda sales: "Sales by Country, December\n\n" + clean(sales)),
    "sep-line": one_file(lambda sales: "sep=;\r\n" + as_csv(cells(sales), delimiter=";")),
    "header-case": dialect(header=[f" {name.upper()} " for name in HEADER]),
    "float-ids": one_file(lambda sales: as_csv(cells(sales, customer="{}.0".format))),
    "shuffled-columns": shuffled_columns,
    "gzip": packed(gzip.compress, "gz"),
    "zstd": packed(pa.Codec("zstd").compress, "zst"),
    "bzip2": packed(bz2.compress, "bz2"),
    "xz": packed(lzma.compress, "xz"),
    "zip": zipped,
    "xlsx": workbook,
    "json-lines": one_file(lambda sales: json_lines(records(sales)), "sales.jsonl"),
    "json-array": one_file(lambda sales: json.dumps(records(sales), indent=1), "sales.json"),
    "iso-day": dated("{:%Y-%m-%d}".format),
    "iso-utc": dated(lambda time: f"{instant(time):%Y-%m-%dT%H:%M:%SZ}"),
    "iso-offset": dated(lambda time: instant(time).astimezone(ZoneInfo("Asia/Tokyo")).isoformat()),
    "yyyymmdd": dated("{:%Y%m%d}".format),
    "epoch-seconds": dated(lambda time: str(int(instant(time).timestamp()))),
    "epoch-milliseconds": dated(lambda time: str(int(instant(time).timestamp() * 1000))),
    "month-names": dated("{:%B %d, %Y %I:%M %p}".format),
    "parquet-dates": parquet(lambda times: pa.array([time.date() for time in times])),
    **{f"parquet-{unit}": parquet(stamps(unit)) for unit in ("s", "ms", "us", "ns")},
    **{f"parquet-{unit}-utc": parquet(stamps(unit, "UTC")) for unit in ("ms", "us", "ns")},
    "parquet-int96": parquet(stamps("us", "UTC"), use_deprecated_int96_timestamps=True),
    "hive": hive,
    "differing-schemas": differing_schemas,
    "list-column": lists,
}
"""Forms that need no option, and so can share one input."""

APART = {
    "day-first": dated("{:%d/%m/%Y %H:%M}".format),
    "month-first": dated(lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t:%M}"),
    "cp1252": encoded("cp1252", encoding="cp1252"),
    "no-header": one_file(lambda sales: as_csv(cells(sales), None), columns=HEADER),
    "nested-json": one_file(lambda sales: json_lines(nested(sales)), "a.jsonl", id="user.id"),
    "nested-parquet": nested_parquet,
    "delimited-cells": one_file(delimited_cells, split="CustomerID=|"),
    "baskets": one_file(baskets, format="baskets", columns=[*HEADER[1:], HEADER[0]]),
    "where": one_file(with_refunds, where="Quantity > 0"),
    "delta": delta,
}
