"""Packing the running environment, for executors that have only a bare Python."""

import os
import tarfile
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from sketchlib.errors import InputError

_DISTRIBUTION = "spark-sketchlib"
_FROM_SPARK = {"pyspark", "py4j"}  # executors must use their own Spark's copies
_PACKAGE = Path(__file__).parents[1]


def pack_environment(out: Path) -> int:
    """Archive this package and the installed versions of all that it needs. Gives the bytes.

    Kernels already compiled go along, and serve executors that have the same processor.
    """
    if not out.name.endswith((".tar", ".tar.gz", ".tgz")):
        raise InputError(f"Spark goes by the name, so {out.name!r} must end in .tar.gz or .tar")
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".pack-") as scratch:
        draft = Path(scratch, out.name)
        with (
            tarfile.open(draft, "w", dereference=True)
            if out.suffix == ".tar"
            else tarfile.open(draft, "w:gz", compresslevel=1, dereference=True)
        ) as archive:
            archive.add(_PACKAGE, _PACKAGE.name)
            for path, name in _dependency_files():
                archive.add(path, name)
        os.replace(draft, out)
    return out.stat().st_size


def _dependency_files() -> Iterator[tuple[Path, str]]:
    for distribution in _dependencies():
        if distribution.files is None:
            raise InputError(
                f"{distribution.name} was installed without a list of its files; "
                "pack from an environment made with pip"
            )
        for file in distribution.files:
            path = Path(str(distribution.locate_file(file)))
            if ".." not in file.parts and "tests" not in file.parts and path.is_file():
                yield path, file.as_posix()


def _dependencies() -> Iterator[metadata.Distribution]:
    waiting, seen = [_DISTRIBUTION], {_DISTRIBUTION, *_FROM_SPARK}
    while waiting:
        name = waiting.pop()
        try:
            distribution = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            raise InputError(f"{name} is not installed in this environment") from None
        if name != _DISTRIBUTION:
            yield distribution
        for requirement in map(Requirement, distribution.requires or ()):
            needed = canonicalize_name(requirement.name)
            applies = not requirement.marker or requirement.marker.evaluate({"extra": ""})
            if applies and needed not in seen:
                seen.add(needed)
                waiting.append(needed)
