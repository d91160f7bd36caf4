"""`sketchlib overlaps` and `sketchlib similar`."""

import logging
from collections.abc import Callable
from typing import Any

import click

from sketchlib.cli.output import format_options, print_frame

_Command = Callable[..., Any]

_ENGINE = [
    click.option(
        "--engine",
        type=click.Choice(["auto", "spark", "local"]),
        default="auto",
        help="auto is Spark under spark-submit or with --master, and local otherwise.",
    ),
    click.option("--master", metavar="URL", help="Spark master, such as local[4]."),
]
_SIDES = [
    click.argument("table"),
    click.argument("dimension"),
    click.argument("other_dimension", required=False),
    click.option("--other", metavar="TABLE", help="Take the second set of each pair from here."),
]
_RUN_OPTIONS = [
    click.option("--from", "start", metavar="DAY", help="First day that the sets cover."),
    click.option("--to", "end", metavar="DAY", help="Last day that the sets cover."),
    click.option("--confidence", default=0.95, show_default=True, help="Level of the intervals."),
    click.option("--out", metavar="FOLDER", help="Write Parquet here instead of printing."),
    click.option("--overwrite", is_flag=True, help="Replace the pairs already in that folder."),
    click.option(
        "--max-pairs",
        type=int,
        metavar="N",
        help="Refuse a larger result.  [default: 10 million, or a billion with --out]",
    ),
    click.option("--memory-mb", default=2048, show_default=True, help="Budget of one task."),
    *_ENGINE,
    format_options,
]


def _with(decorators: list[Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


engine_options = _with(_ENGINE)


@click.command("overlaps")
@_with(_SIDES)
@click.option("--min-count", type=float, default=0, metavar="N", help="Least IDs in both sets.")
@click.option("--min-jaccard", type=float, default=0, metavar="J", help="Least Jaccard index.")
@click.option(
    "--min-containment", type=float, default=0, metavar="C", help="Least share of a that is in b."
)
@click.option("--top", type=int, metavar="N", help="Keep the best N partners of each set.")
@click.option(
    "--rank-by",
    type=click.Choice(["count", "jaccard", "containment"]),
    default="count",
    show_default=True,
    help="What best means.",
)
@_with(_RUN_OPTIONS)
def overlaps_command(**arguments: Any) -> None:
    """List the pairs of sets that overlap, within a dimension or between two.

    \b
    sketchlib overlaps events country --min-count 100
    sketchlib overlaps events country device --top 3
    """
    from sketchlib.analysis.pairs.overlaps import overlaps

    _run(overlaps, **arguments)


@click.command("similar")
@_with(_SIDES)
@click.option("--threshold", default=0.5, show_default=True, help="Least Jaccard index.")
@click.option(
    "--recall",
    default=0.95,
    show_default=True,
    help="Chance of finding a pair right at the threshold; 1 finds every pair.",
)
@_with(_RUN_OPTIONS)
def similar_command(**arguments: Any) -> None:
    """List the pairs of sets that are alike, without comparing all of them.

    \b
    sketchlib similar baskets product --threshold 0.5
    """
    from sketchlib.analysis.pairs.similar import similar

    _run(similar, **arguments)


def _run(join: _Command, table: str, other: str | None, output: str, **arguments: Any) -> None:
    from sketchlib.storage.snapshot import open_snapshot

    out = arguments["out"]
    if out is not None and output != "table":
        raise click.UsageError(f"--out writes Parquet; for a file of {output}, redirect the output")
    second = None if other is None else open_snapshot(other)
    result = join(open_snapshot(table), other=second, **arguments)
    if out is None:
        print_frame(result, output)
    else:
        logging.getLogger("sketchlib").info(f"wrote {result:,} pairs to {out}")
