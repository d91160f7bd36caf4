"""What to tell the user when an answer rests on too few samples."""

import math

from sketchlib import limits
from sketchlib.display import counted
from sketchlib.estimators.question import Figures, Question
from sketchlib.sketches.spec import BOTTOM_K, Spec

FEW_SAMPLES = 30
ENOUGH_SAMPLES = 100
"""These give a 95% interval of about a fifth either way."""

_NEARLY_WHOLE = 0.9
_MOST_UNSEEN = 3.0
"""About the most samples that can be expected of a count when none turns up."""


def few_samples(question: Question, figures: Figures, spec: Spec) -> tuple[str, ...]:
    """The warning for an answer with few matching samples, with the size that would be enough."""
    samples = figures.samples
    if figures.exact or samples >= FEW_SAMPLES or (samples and figures.rate > _NEARLY_WHOLE):
        return ()
    if samples:
        expected = samples if question.is_share else min(samples, figures.value * figures.rate)
        found = f"only {counted(samples, 'sampled ID')} {'matches' if samples == 1 else 'match'}"
        cure = _cure(expected, figures.rate, spec, "")
    else:
        expected = _MOST_UNSEEN if question.is_share else figures.upper * figures.rate
        found = "no sampled ID matches, which does not mean that none does"
        cure = _cure(min(expected, _MOST_UNSEEN), figures.rate, spec, " at the upper bound")
    if question.is_intersection and len(question.chain) == 3:
        cure += "; method 'maxent' predicts a rare triple from its pairs"
    return (f"{found}, so rely on the interval and not the value; {cure}",)


def _cure(expected: float, rate: float, spec: Spec, where: str) -> str:
    growth = ENOUGH_SAMPLES / max(expected, 1e-9)
    if spec.kind != BOTTOM_K:
        # Twenty times as many buckets as IDs leave nearly every ID a bucket of its own.
        p = spec.p + max(math.ceil(math.log2(min(growth, 20 / rate))), 1)
        if p > limits.MAX_P:
            return f"it would take k = {1 << p:,}, past the limit of p; use bottom-k with min_rate"
        return f"p = {p} (k = {1 << p:,}) would be enough for an answer{where or ' of this size'}"
    k = 1 << math.ceil(math.log2(spec.k * min(growth, 1.1 / rate)))
    floor = f"min_rate = {growth * rate:.2g}" if growth * rate < 0.5 else ""
    sizes = f"k = {k:,}" + (" (past the limit)" if k > limits.MAX_K else "")
    return (
        f"{sizes}{floor and ' or '}{floor} would be enough for an answer{where or ' of this size'}"
    )
