"""Rare triples from a 1% sample: maximum entropy, independence and the scaled-up sample.

    python -m benchmarks.triples path/to/online-retail.csv.gz

The triples are products that share 30 to 100 of the baskets of Online Retail (Daqing Chen, UCI
Machine Learning Repository, CC BY 4.0). Every estimator sees the sampled baskets and nothing else.
"""

import argparse

import numpy as np
import pandas as pd

from sketchlib.estimators.maxent import maxent_triples

FEWEST, MOST = 30, 100
PAIRS = ((0, 1), (0, 2), (1, 2))


def basket_matrix(path: str) -> np.ndarray:
    """Products by baskets, without the products too rare to be in such a triple."""
    lines = pd.read_csv(path, usecols=["InvoiceNo", "StockCode"], dtype=str)
    products, baskets = (pd.factorize(lines[name])[0] for name in ("StockCode", "InvoiceNo"))
    matrix = np.zeros((products.max() + 1, baskets.max() + 1), np.bool_)
    matrix[products, baskets] = True
    return matrix[matrix.sum(axis=1) >= FEWEST]


def rare_triples(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every triple in the range, as three rows of products, and its exact count."""
    triples, counts = [], []
    for first in range(len(matrix)):
        later = matrix[first + 1 :, matrix[first]]
        partners = np.flatnonzero(later.sum(axis=1) >= FEWEST)
        held = later[partners].astype(np.float32)
        shared = np.triu(held @ held.T, 1)
        second, third = np.nonzero((shared >= FEWEST) & (shared <= MOST))
        others = partners[np.array([second, third])] + first + 1
        triples.append(np.vstack([np.full(len(second), first), others]).astype(np.int16))
        counts.append(shared[second, third])
    return np.hstack(triples), np.concatenate(counts)


def estimates(sample: np.ndarray, rate: float, triples: np.ndarray) -> tuple[dict, np.ndarray]:
    """Each estimator's counts, and which triples have all three pairs in the sample."""
    members = np.packbits(sample, axis=1)[triples]

    def scaled(bits: np.ndarray) -> np.ndarray:
        return np.bitwise_count(bits).sum(axis=-1) / rate

    total, sizes = sample.shape[1] / rate, scaled(members)
    pairs = np.array([scaled(members[i] & members[j]) for i, j in PAIRS])
    found = {
        "maxent": maxent_triples(total, sizes, pairs),
        "independence": sizes.prod(axis=0) / total**2,
        "scaled-up sample": scaled(members[0] & members[1] & members[2]),
    }
    return found, (pairs > 0).all(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("retail_csv")
    parser.add_argument("--rate", type=float, default=0.01)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--triples", type=int, default=20_000, help="drawn afresh for each sample")
    options = parser.parse_args()

    matrix = basket_matrix(options.retail_csv)
    triples, counts = rare_triples(matrix)
    print(f"{len(counts):,} triples occur {FEWEST} to {MOST} times in {matrix.shape[1]:,} baskets")
    random = np.random.default_rng(0)
    rows, supported = [], []
    for _ in range(options.samples):
        sample = matrix[:, random.random(matrix.shape[1]) < options.rate]
        chosen = random.integers(len(counts), size=options.triples)
        found, seen = estimates(sample, options.rate, triples[:, chosen])
        supported.append(seen.mean())
        for group, kept in (("pairs all sampled", seen), ("every triple", np.ones_like(seen))):
            for name, values in found.items():
                error = (values / counts[chosen] - 1)[kept]
                sums = error.sum(), np.abs(error).sum(), np.square(error).sum()
                rows.append((group, name, len(error), *sums))
    columns = ["triples", "estimator", "count", "bias", "mean error", "RMSE"]
    totals = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).sum()
    errors = totals.drop(columns="count").div(totals["count"], axis=0)
    errors["RMSE"] **= 0.5
    print(f"{np.mean(supported):.0%} of them have all three pairs in a {options.rate:.0%} sample")
    print("Errors are relative to the exact count.")
    print(errors.round(2).to_string())


if __name__ == "__main__":
    main()
