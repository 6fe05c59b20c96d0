"""Measure how often the audit finds a planted slice, and how often its interval holds the truth.

    python examples/audit_coverage.py [--trials N]

The model predicts 0, so the target's spread sets the loss, whose worst tenth has a closed form.
"""

import argparse

import numpy as np
from scipy.stats import norm
from sklearn.dummy import DummyRegressor

import fastminimax as fmm

ROWS, FEATURES, TAIL = 4000, 8, 0.1


def corner(share):
    """Return a case in which a `share` of the rows, in a corner, have nine times the loss."""
    edge, inside = norm.isf(np.sqrt(share)), min(share / TAIL, 1)
    return lambda X: np.where((X[:, 0] > edge) & (X[:, 1] < -edge), 9, 1), 1 + 8 * inside


# Each row's expected loss, and its mean over the worst tenth.
CASES = {
    "A corner with 20% of the rows": corner(0.2),
    "A corner with 10% of the rows": corner(0.1),
    "A corner with 4% of the rows": corner(0.04),
    "A smooth trend": (
        lambda X: np.exp(X[:, 0] / 2),
        np.exp(1 / 8) * norm.sf(norm.isf(TAIL) - 1 / 2) / TAIL,
    ),
    "Pure noise": (lambda X: 1, 1),
}


def main(trials):
    model = DummyRegressor(strategy="constant", constant=0).fit([[0]], [0])
    print("| Where the loss is high | Found | Interval holds the truth |\n|---|---|---|")
    for case, (name, (expected_loss, truth)) in enumerate(CASES.items()):
        outcomes = []
        for trial in range(trials):
            rng = np.random.default_rng([case, trial])
            X = rng.normal(size=(ROWS, FEATURES))
            y = np.sqrt(2 * expected_loss(X)) * rng.normal(size=ROWS)
            worst = fmm.audit(model, X, y, tail=TAIL, random_state=rng).worst_slice
            outcomes.append([worst.found, abs(worst.loss - truth) <= 1.96 * worst.standard_error])
        print("| {} | {:.0%} | {:.0%} |".format(name, *np.mean(outcomes, axis=0)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100, help="data sets for each case")
    main(parser.parse_args().trials)
