"""`sketchlib demo`."""

import shlex

import click

from sketchlib.cli.output import print_rows
from sketchlib.display import printable


@click.command("demo")
@click.option("--out", default="demo-table", show_default=True, help="Where to put the table.")
@click.option("--local", is_flag=True, help="Use the local engine even if there is a Java.")
def demo_command(out: str, local: bool) -> None:
    """Build a table from real flights, and set some answers beside the exact counts."""
    from sketchlib.operations.demo import answers, build_flights

    build_flights(out, local=local)
    rows = [
        (question, estimate.value, estimate.lower, estimate.upper, exact)
        for question, estimate, exact in answers(out)
    ]
    click.echo("\nAircraft-days from New York in 2013, with 95% intervals:\n")
    print_rows(["question", "estimate", "lower", "upper", "exact"], rows)
    example = shlex.join(["sketchlib", "query", out, "dest = MIA AND NOT carrier = AA"])
    click.echo(f"\nAsk your own: {printable(example)}")
