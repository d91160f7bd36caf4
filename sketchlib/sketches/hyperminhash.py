"""The HyperMinHash sketch."""

from typing import Any, Self

import numpy as np

from sketchlib.hashing.buffers import frozen
from sketchlib.sketches.array import NO_THRESHOLD, SketchArray
from sketchlib.sketches.base import Sketch
from sketchlib.sketches.entries import REGISTER, shrink_registers
from sketchlib.sketches.spec import HYPERMINHASH, Spec


class HyperMinHash(Sketch):
    """The least hash in each of 2^p buckets, as a float of q + r bits (Yu and Weber).

    We depart from the paper in giving up one exponent, so that a register of 0 means an empty
    bucket. Make one with `from_ids` or `sketchlib.from_bytes`.
    """

    def __init__(self, spec: Spec, registers: np.ndarray) -> None:
        self.spec = spec
        self.registers = registers

    @classmethod
    def from_ids(
        cls, ids: Any, *, p: int = 12, q: int = 6, r: int = 10, seed: int | None = None
    ) -> Self:
        """Sketch any collection of IDs. Tuples, or a frame's rows, are composite IDs."""
        return cls._build(ids, Spec.of(kind=HYPERMINHASH, p=p, q=q, r=r, seed=seed))

    @classmethod
    def _of(cls, array: SketchArray, index: int) -> Self:
        entries = array.entries[array.offsets[index] : array.offsets[index + 1]]
        registers = np.zeros(array.spec.k, np.uint32)
        registers[(entries >> np.uint64(32)).view(np.int64)] = entries & REGISTER
        return cls(array.spec, registers)

    def _array(self) -> SketchArray:
        buckets = np.flatnonzero(self.registers)
        entries = (buckets.astype(np.uint64) << np.uint64(32)) | self.registers[buckets]
        offsets, thresholds = np.array([0, len(entries)]), np.array([NO_THRESHOLD], np.uint64)
        return SketchArray(self.spec, offsets, entries, thresholds, np.array([False]))

    def _at(self, spec: Spec) -> Self:
        if spec == self.spec:
            return self
        return type(self)(spec, shrink_registers(frozen(self.registers), self.spec, spec))

    def __repr__(self) -> str:
        spec = self.spec
        return (
            f"<HyperMinHash of about {self.cardinality():,.0f} IDs, "
            f"p={spec.p}, q={spec.q}, r={spec.r}, seed={spec.seed}>"
        )
