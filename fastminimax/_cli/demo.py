"""fastminimax demo"""

from argparse import Namespace

import numpy as np
from scipy.sparse import csr_array

from .._dro.ambiguity import ChiSquareBall, Empirical
from .._estimators import DROClassifier
from .data import Data
from .output import Outcome, aligned
from .scores import measures, score

_ROWS, _FEATURES, _MINORITY = 20_000, 200, 0.05
_AMBIGUITIES = {"plain": Empirical(), "robust": ChiSquareBall(0.5)}


def _synthetic(rng: np.random.Generator) -> Data:
    """Draw rows of words, in which a shortcut works for most rows and misleads on the rest.

    Even words hint at +1 and odd ones at -1. Twenty words a row each agree with the label 65% of
    the time, for everyone. Four more always agree in the majority, and never in the minority.
    """
    y = rng.choice([-1, 1], _ROWS)
    minority = rng.random(_ROWS) < _MINORITY
    agrees = np.hstack([rng.random((_ROWS, 20)) < 0.65, np.tile(~minority[:, None], 4)])
    pairs = np.hstack(
        [rng.integers(10, _FEATURES // 2, (_ROWS, 20)), rng.integers(10, size=(_ROWS, 4))]
    )
    words = 2 * pairs + (agrees == (y < 0)[:, None])
    rows = np.arange(_ROWS).repeat(words.shape[1])
    X = csr_array((np.ones(words.size), (rows, words.ravel())), shape=(_ROWS, _FEATURES))
    groups = np.where(minority, "minority", "majority").astype(object)
    return Data("synthetic", X, np.arange(_ROWS), y, groups)


def run(args: Namespace) -> Outcome:
    rng = np.random.default_rng(0)
    train, test = _synthetic(rng), _synthetic(rng)
    facts, columns = {}, []
    for name, ambiguity in _AMBIGUITIES.items():
        model = DROClassifier(ambiguity, random_state=0, verbose=True)
        for _ in range(2):  # the first fit compiles or loads the kernels; the second is timed
            result = model.fit(train.X, train.y).result_
        scores = score(model, test, tail=0.05)
        solved = {key: getattr(result, key) for key in ("objective", "gap", "converged", "time")}
        facts[name] = {"ambiguity": repr(ambiguity), **solved, "test": scores}
        columns.append(
            {
                "": name,
                **{f"held-out {heading}": text for heading, text in measures(scores).items()},
                "held-out accuracy, minority": f"{scores['groups']['minority']['accuracy']:.2%}",
                "proven duality gap": f"{result.gap:.1e}",
                "time to fit": f"{result.time:.2f} s",
            }
        )
    text = (
        f"Synthetic data: {_ROWS:,} sparse rows of {_FEATURES:,} features, and as many held out.\n"
        f"Some features give the label away, except in a {_MINORITY:.0%} minority, which they "
        "mislead.\nNeither fit is told which rows those are. "
        f"The robust one faces {_AMBIGUITIES['robust']!r}.\n\n"
        + aligned([[heading, *(column[heading] for column in columns)] for heading in columns[0]])
        + "\nOn your own data: fastminimax fit FILE --report report.html\n"
    )
    return Outcome(
        {"data": "synthetic", **facts}, text, all(f["converged"] for f in facts.values())
    )
