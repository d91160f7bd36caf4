import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import entr

import sketchlib
from sketchlib import BottomK, HyperMinHash
from sketchlib.errors import QueryError
from sketchlib.estimators import maxent
from sketchlib.estimators.maxent import maxent_triples


def margins(cells):
    """The sizes and pair overlaps of Venn cells indexed by [in a, in b, in c]."""
    sizes = [cells[1].sum(), cells[:, 1].sum(), cells[:, :, 1].sum()]
    return cells.sum(), sizes, [cells[1, 1].sum(), cells[1, :, 1].sum(), cells[:, 1, 1].sum()]


def test_independent_sets_give_the_product():
    assert maxent_triples(1000, [100, 200, 500], [20, 50, 100]) == pytest.approx(10)


@pytest.mark.parametrize("seed", range(20))
def test_no_other_count_has_more_entropy(seed):
    cells = np.random.default_rng(seed).integers(1, 200, (2, 2, 2)).astype(float)
    signs = np.array([(-1) ** (sum(c) + 1) for c in itertools.product((0, 1), repeat=3)])
    shifts = np.arange(-200, 200, 0.01)
    entropies = entr(cells.reshape(8) + shifts[:, None] * signs).sum(axis=1)
    best = cells[1, 1, 1] + shifts[entropies.argmax()]
    assert maxent_triples(*margins(cells)) == pytest.approx(best, abs=0.01)


def test_forced_counts():
    assert maxent_triples(100, [10, 50, 50], [10, 7, 20]) == pytest.approx(7)  # a lies in b
    assert maxent_triples(100, [10, 50, 50], [0, 7, 20]) == 0
    assert maxent_triples(0, [0, 0, 0], [0, 0, 0]) == 0


@given(st.lists(st.integers(0, 1000), min_size=7, max_size=7))
def test_inconsistent_estimates_are_repaired(numbers):
    sizes, pairs = np.array(numbers[1:4], float), np.array(numbers[4:], float)
    total = np.maximum(numbers[0], sizes.max())
    count = maxent_triples(numbers[0], sizes, pairs)
    rising, falling = maxent._cells(total, sizes, maxent._repaired(total, sizes, pairs))
    assert min(*(rising + count), *(falling - count)) > -1e-6
    assert 0 <= count <= sizes.min() + 1e-6


def test_many_triples_at_once_equal_each_alone():
    sizes, pairs = np.random.default_rng(0).integers(0, 90, (2, 3, 40))
    alone = [float(maxent_triples(100, sizes[:, i], pairs[:, i])) for i in range(40)]
    assert maxent_triples(100, sizes, pairs) == pytest.approx(alone)


def sketched(masks, make):
    everyone = np.arange(len(masks[0]))
    sets = {name: make(everyone[mask]) for name, mask in zip("abc", masks, strict=True)}
    return sets | {"ALL": make(everyone)}


@pytest.mark.parametrize("kind", [BottomK, HyperMinHash])
def test_a_rare_triple_is_predicted_better_than_it_is_counted(kind):
    masks = np.random.default_rng(0).random((3, 100_000)) < 0.05
    truth = masks.all(axis=0).sum()
    errors = {"auto": [], "maxent": []}
    for seed in range(60):
        size = {"k": 256} if kind is BottomK else {"p": 8}
        sets = sketched(masks, lambda ids: kind.from_ids(ids, seed=seed, **size))  # noqa: B023
        for method, seen in errors.items():
            seen.append(sketchlib.count("a AND b AND c", sets, method=method).value - truth)
    assert np.abs(errors["maxent"]).mean() < 0.7 * np.abs(errors["auto"]).mean()


def test_it_is_labelled_and_the_low_sample_warning_names_it():
    masks = np.random.default_rng(0).random((3, 100_000)) < 0.05
    sets = sketched(masks, lambda ids: BottomK.from_ids(ids, k=256))
    counted = sketchlib.count("a AND b AND c", sets)
    predicted = sketchlib.count("a AND b AND c", sets, method="maxent")
    assert "maxent" in " ".join(counted.warnings)
    assert (predicted.method, predicted.exact) == ("maxent", False)
    assert "prediction" in predicted.warnings[0]
    assert predicted.lower <= min(counted.lower, predicted.value)
    assert predicted.upper >= max(counted.upper, predicted.value)


@pytest.mark.parametrize(("k", "warning"), [(512, "contradict"), (8192, "exact count, 0")])
def test_a_three_way_effect_is_pointed_out(k, warning):
    a, b = np.random.default_rng(0).random((2, 8000)) < 0.5
    sets = sketched([a, b, a ^ b], lambda ids: BottomK.from_ids(ids, k=k))
    predicted = sketchlib.count("a AND b AND c", sets, method="maxent")
    assert predicted.value == pytest.approx(1000, rel=0.25)
    assert predicted.lower == 0
    assert warning in predicted.warnings[-1]


@pytest.mark.parametrize("expression", ["a AND b", "a OR b OR c", "a AND b AND NOT c"])
def test_only_an_and_of_three_sets_is_predicted(expression):
    sets = sketched(np.ones((3, 10), bool), BottomK.from_ids)
    with pytest.raises(QueryError, match="three"):
        sketchlib.count(expression, sets, method="maxent")
