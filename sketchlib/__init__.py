"""Set sketches built with Spark, for multi-way distinct counts with intervals.

The names in `__all__` are the public interface. Each is imported on first use, which keeps
`import sketchlib` and `sketchlib --help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "SketchError": "errors",
    "InputError": "errors",
    "QueryError": "errors",
    "IncompatibleError": "errors",
    "CorruptError": "errors",
    "TableError": "errors",
    "RunError": "errors",
    "CommitUnknownError": "errors",
    "BottomK": "sketches.bottom_k",
    "HyperMinHash": "sketches.hyperminhash",
    "from_bytes": "sketches.loading",
    "build": "operations.build",
    "export_theta": "operations.exchange_export",
    "import_theta": "operations.exchange_import",
    "merge": "operations.merge",
    "verify": "operations.verify",
    "vacuum": "operations.vacuum",
    "restore": "operations.restore",
    "open_table": "table",
    "Table": "table",
    "Expression": "expressions.tree",
    "parse": "expressions.parser",
    "count": "estimators.counting",
    "Estimate": "estimators.estimate",
    "plan": "estimators.planning",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from sketchlib.errors import SketchError as SketchError


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sketchlib' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"sketchlib.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
