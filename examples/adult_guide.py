"""Compare plain and robust fits of the Adult census data, by tail and by group.

    python examples/adult_guide.py FOLDER

FOLDER holds the files a9a and a9a.t from the LIBSVM collection, which are Platt's encoding of the
UCI Adult data of Becker and Kohavi. Models are fitted on the first and judged on the second.
"""

import argparse
from pathlib import Path

import numpy as np

import fastminimax as fmm

# Columns 67 to 71 of the files give the race, and 72 and 73 the sex, as the census recorded them.
RACES = np.array(["White", "Asian-Pacific", "American Indian", "Other", "Black"])
SEXES = np.array([" women", " men"])


def load(path):
    """Return the rows, their labels, and each row's race and sex."""
    X, y = fmm.load_svmlight(path, n_features=123)
    race, sex = (X[:, part].toarray().argmax(axis=1) for part in (slice(66, 71), slice(71, 73)))
    return X, y, np.char.add(RACES[race], SEXES[sex])


def print_table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in row), "|")
    print()


def main(folder):
    X, y, groups = load(folder / "a9a")
    X_test, y_test, test_groups = load(folder / "a9a.t")
    sets = {
        "Empirical()": fmm.Empirical(),
        "ChiSquareBall(0.1)": fmm.ChiSquareBall(0.1),
        "KLBall(0.05)": fmm.KLBall(0.05),
        "Extremile(2)": fmm.Extremile(2),
        "CVaR(0.5)": fmm.CVaR(0.5),
        "WorstGroup()": fmm.WorstGroup(),
    }
    margins = {}
    for name, ambiguity in sets.items():
        model = fmm.DROClassifier(ambiguity, random_state=0).fit(X, y, groups=groups)
        margins[name] = y_test * model.decision_function(X_test)
    # A control: how much of the gain in the tail does mere caution buy?
    margins["Empirical(), scores x 0.65"] = 0.65 * margins["Empirical()"]

    rows = []
    for name, margin in margins.items():
        loss = np.logaddexp(0, -margin)
        tails = [fmm.CVaR(tail).risk(loss) for tail in (0.5, 0.1, 0.01)]
        worst = fmm.WorstGroup().risk(loss, groups=test_groups)
        rows.append([name, np.mean(margin > 0), loss.mean(), *tails, worst])
    header = ["Accuracy", "Mean loss", "Worst 50%", "Worst 10%", "Worst 1%", "Worst group"]
    print_table(["Fit", *header], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of a9a and a9a.t")
    main(parser.parse_args().folder)
