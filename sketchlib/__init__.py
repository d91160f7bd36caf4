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
    from sketchlib.errors import CommitUnknownError as CommitUnknownError
    from sketchlib.errors import CorruptError as CorruptError
    from sketchlib.errors import IncompatibleError as IncompatibleError
    from sketchlib.errors import InputError as InputError
    from sketchlib.errors import QueryError as QueryError
    from sketchlib.errors import RunError as RunError
    from sketchlib.errors import SketchError as SketchError
    from sketchlib.errors import TableError as TableError
    from sketchlib.estimators.counting import count as count
    from sketchlib.estimators.estimate import Estimate as Estimate
    from sketchlib.estimators.planning import plan as plan
    from sketchlib.expressions.parser import parse as parse
    from sketchlib.expressions.tree import Expression as Expression
    from sketchlib.operations.build import build as build
    from sketchlib.operations.exchange_export import export_theta as export_theta
    from sketchlib.operations.exchange_import import import_theta as import_theta
    from sketchlib.operations.merge import merge as merge
    from sketchlib.operations.restore import restore as restore
    from sketchlib.operations.vacuum import vacuum as vacuum
    from sketchlib.operations.verify import verify as verify
    from sketchlib.sketches.bottom_k import BottomK as BottomK
    from sketchlib.sketches.hyperminhash import HyperMinHash as HyperMinHash
    from sketchlib.sketches.loading import from_bytes as from_bytes
    from sketchlib.table import Table as Table
    from sketchlib.table import open_table as open_table


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sketchlib' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"sketchlib.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
