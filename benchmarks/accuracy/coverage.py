"""Bias, error and the coverage of intervals, over many seeds."""

import numpy as np

from benchmarks.accuracy.families import KINDS, MADE_UP, label, retail
from sketchlib import parse
from sketchlib.estimators.answers import estimate_containment, estimate_count, estimate_jaccard

_SHARES = {"jaccard": estimate_jaccard, "containment": estimate_containment}


def answer(question, sets, **options):
    if isinstance(question, str):
        return estimate_count(parse(question), sets, **options)
    return _SHARES[question[0]](*map(parse, question[1:]), sets, **options)


def rmse(values, truth):
    return float(np.sqrt(np.mean((np.asarray(values) - truth) ** 2)))


def measure(family, kind, seeds, confidence=0.95):
    """A row for each question. Theta is given the same samples, so its ratio has little noise."""
    found = np.zeros((len(family.questions), 5, seeds))
    for seed in range(seeds):
        sets = family.sketches(kind, seed)
        for row, question in zip(found, family.questions, strict=True):
            e = answer(question, sets, confidence=confidence)
            row[:4, seed] = e.value, e.lower, e.upper, e.samples
            if kind == "bottom-k" and isinstance(question, str):
                row[4, seed] = answer(question, sets, method="theta").value
    rows = []
    for question, (values, lower, upper, samples, theta) in zip(
        family.questions, found, strict=True
    ):
        truth = family.truth(question)
        error, spread = rmse(values, truth), values.std()
        compared = kind == "bottom-k" and isinstance(question, str)
        rows.append(
            {
                "kind": kind,
                "question": label(question),
                "truth": truth,
                "samples": samples.mean(),
                "exact": bool((lower == upper).all()),
                "coverage": np.mean((lower <= truth) & (truth <= upper)),
                "bias / SE": (values.mean() - truth) / spread if spread else 0.0,
                "RMSE": error,
                "theta RMSE": rmse(theta, truth) if compared else None,
            }
        )
    return rows


def run(seeds, retail_csv, only=None):
    makers = MADE_UP | ({"retail": lambda: retail(retail_csv)} if retail_csv.exists() else {})
    rows = []
    for name, make in makers.items():
        if only in (None, name):
            family = make()
            for kind in KINDS[:1] if family.min_rate else KINDS:
                rows += [{"family": name} | row for row in measure(family, kind, seeds)]
    return rows
