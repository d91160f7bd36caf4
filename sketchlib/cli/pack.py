"""`sketchlib pack`."""

from pathlib import Path

import click

from sketchlib.display import printable, size_text


@click.command("pack")
@click.argument("archive", type=click.Path(dir_okay=False, path_type=Path))
def pack_command(archive: Path) -> None:
    """Pack this environment into ARCHIVE (.tar.gz or .tar), to ship to executors.

    Give it to spark-submit with --archives ARCHIVE#env --conf spark.executorEnv.PYTHONPATH=env.
    """
    from sketchlib.operations.pack import pack_environment

    size = pack_environment(archive)
    click.echo(f"{printable(str(archive))}: {size_text(size)}")
