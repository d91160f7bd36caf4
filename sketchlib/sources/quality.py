"""Signs that cells do not mean what they say, looked for in a sample of each batch."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchlib.hashing.buffers import from_values
from sketchlib.hashing.canonical import is_text
from sketchlib.sources.batches import excerpt
from sketchlib.sources.tally import Tally

_SAMPLE = 2048
_PLACEHOLDERS = r"NA|N/A|n/a|#N/A|NULL|null|Null|\(null\)|<NA>|NaN|nan|None|\\N|undefined"
_ERRORS = r"#VALUE!|#REF!|#NAME\?|#DIV/0!|#NUM!"
_PLACEHOLDER = rf"^\s*({_PLACEHOLDERS}|{_ERRORS})\s*$"
_ID_DAMAGE = {
    r"^\s*-?[1-9]([.,][0-9]+)?[eE]\+[0-9]{2}\s*$|^\s*-?[1-9]\.[0-9]+E[0-9]{1,2}\s*$": (
        "which look like long numbers that a spreadsheet or a float has rewritten; several IDs "
        "may have become one, and none will match its original. Export the column again as text"
    ),
    r"^\s*[1-9][0-9]{0,2}((,[0-9]{3})+|([ \x{a0}\x{202f}'][0-9]{3})+|[0-9]*,0+)(\.0+)?\s*$": (
        "which look like numbers formatted for display; they count as text, and will not match "
        "the same IDs written plainly"
    ),
    "\ufffd": "in which an earlier program lost characters; different IDs may have become one",
}
_ANYTHING = "|".join([_PLACEHOLDER, *_ID_DAMAGE])


def inspect(
    name: str, array: pa.Array, origin: str, tally: Tally, *, is_id: bool, thorough: bool
) -> None:
    """`thorough` looks at every cell, which is cheap beside parsing text but not Parquet."""
    encoded = pa.types.is_dictionary(array.type)
    if not len(array) or not is_text(array.type.value_type if encoded else array.type):
        return
    if len(array) > _SAMPLE and not (thorough and is_id):
        cells = array.take(from_values(np.arange(_SAMPLE) * len(array) // _SAMPLE))
    else:
        cells = array
    weight = len(array) / len(cells)
    cells = cells.dictionary_decode() if encoded else cells
    tally.sampled[name] += len(array)
    suspects = pc.match_substring_regex(cells, _ANYTHING if is_id else _PLACEHOLDER)
    if not suspects.true_count:
        return
    cells = cells.filter(suspects)
    placeholders = cells.filter(pc.match_substring_regex(cells, _PLACEHOLDER))
    for found in placeholders.value_counts().to_pylist():
        tally.placeholders[name, found["values"].strip()] += round(found["counts"] * weight)
    for pattern, meaning in _ID_DAMAGE.items() if is_id else ():
        if len(damaged := cells.filter(pc.match_substring_regex(cells, pattern))):
            example = excerpt(damaged[0].as_buffer().to_pybytes().decode(errors="replace"))
            tally.warn(
                f"{name} {pattern}",
                f"column {name!r} of {origin} holds IDs such as {example}, {meaning}",
            )
