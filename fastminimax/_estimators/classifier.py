"""The distributionally robust linear classifier."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.metaestimators import available_if

from .._checks import Array, check_number, is_dask
from .._dro.ambiguity import Ambiguity
from .._dro.losses import resolve_loss
from .._dro.nominal import check_sample_weight
from .._dro.penalties import Penalty
from .._dro.targets import check_labels, distinct_labels, encode_labels
from .._dro_problem.problem import DROProblem
from ..solvers._base import Solver
from .base import DROEstimator, lazy_on_dask

_GENTLER = {"tail": "raise", "radius": "lower", "order": "lower", "aversion": "lower"}


def _has_probabilities(model: DROClassifier) -> bool:
    if model.loss != "logistic":
        raise AttributeError(f"probabilities need loss='logistic', not {model.loss!r}")
    return True


def check_known(y: ArrayLike, classes: Array) -> Array:
    """Return the labels as a vector, if each is one of `classes`."""
    labels = check_labels(column_or_1d(y))
    known = classes.tolist()
    if unknown := [label for label in distinct_labels(labels).tolist() if label not in known]:
        raise ValueError(f"y holds labels that the model was not fitted on: {unknown[:5]}")
    return labels


class DROClassifier(ClassifierMixin, DROEstimator):
    """A linear classifier fitted against an adversary who reweights the rows.

    It minimises ``max over q of [q @ losses - D(q)] + penalty(w)``, and proves how near it came.

    Parameters
    ----------
    ambiguity : ambiguity set, optional
        What the adversary may do, such as ``CVaR(0.5)``. The default is ``ChiSquareBall(0.1)``.
    loss : {"logistic", "squared_hinge"}
        "logistic" is multinomial for three classes or more. "squared_hinge" takes only two.
    alpha, l1_ratio : float
        The penalty is ``ElasticNet(alpha, l1_ratio)``: by default ``alpha / 2 * norm(w)**2``.
    penalty : L2, L1, ElasticNet or GemanMcClure, optional
        Overrides `alpha` and `l1_ratio`.
    fit_intercept : bool
        Whether to fit an intercept, which is not penalised.
    class_weight : dict or "balanced", optional
        Multiplies the sample weights. "balanced" gives all classes the same total weight.
    solver : str or solver
        The `method` of `solve`.
    tol : float
        The duality gap to reach, relative to the objective. Without a gap, the stationarity.
    max_passes : float
        A limit on the work, in passes over the data.
    warm_start : bool
        Whether to start from the last fit, if it had the same features and classes.
    n_threads : int, optional
        The default respects CPU affinity and joblib's limits.
    random_state : int, RandomState or Generator, optional
        Seeds the stochastic solvers.
    verbose : bool
        Show a progress bar if standard error is a terminal.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels of the rows of positive weight.
    coef_ : ndarray of shape (1, d), or (classes, d) for three classes or more
    intercept_ : ndarray of shape (1,) or (classes,)
    worst_case_weights_ : ndarray of shape (n,)
        The adversary's probability for each training row.
    objective_ : float
    dual_gap_ : float or None
        A proven bound on `objective_` minus the optimum; None without a convex penalty.
    n_iter_ : int
        The solver's iterations.
    result_ : Result
        All that `solve` returned.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        ambiguity: Ambiguity | None = None,
        *,
        loss: str = "logistic",
        alpha: float = 1e-4,
        l1_ratio: float = 0.0,
        penalty: Penalty | None = None,
        fit_intercept: bool = True,
        class_weight: Mapping[Any, float] | str | None = None,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_passes: float = 10_000,
        warm_start: bool = False,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.ambiguity = ambiguity
        self.loss = loss
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.solver = solver
        self.tol = tol
        self.max_passes = max_passes
        self.warm_start = warm_start
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.loss == "logistic"
        return tags

    def _weigh(self, y: Any, sample_weight: ArrayLike | None) -> ArrayLike | None:
        if self.class_weight is None:
            return sample_weight
        columns: list[Any] = [y] if sample_weight is None else [y, sample_weight]
        if not is_dask(y):
            return _weigh_classes(*columns, **self._class_table([_class_masses(*columns)]))
        from .._engine.partitioned.arrays import inspect

        weigh = partial(_weigh_classes, **self._class_table(inspect(_class_masses, *columns)))
        return y.map_blocks(weigh, *columns[1:], meta=np.empty(0))

    def _class_table(self, parts: list[tuple[Array, Array]]) -> dict[str, Array]:
        """Return the classes and their factors, given `_class_masses` of each part of the rows."""
        classes, masses = _class_masses(*map(np.concatenate, zip(*parts, strict=True)))
        if isinstance(self.class_weight, Mapping):
            factors = _class_factors(self.class_weight, classes.tolist())
        elif isinstance(self.class_weight, str) and self.class_weight == "balanced":
            factors = 1 / np.where(masses > 0, masses, 1.0)
        else:
            raise ValueError(
                f"class_weight must be None, 'balanced' or a dict, got {self.class_weight!r}"
            )
        return {"classes": classes, "factors": factors}

    def _store(self, problem: DROProblem, coef: Array, intercept: Array) -> None:
        self.classes_: Any = problem._data.classes
        # The softmax leaves the intercepts' mean open.
        self.coef_, self.intercept_ = coef, intercept - (intercept.mean() if len(coef) > 1 else 0)

    def _warn_if_useless(self, problem: DROProblem, X: Any, y: Any) -> None:
        q, ambiguity = self.worst_case_weights_, problem.ambiguity
        penalty = problem.penalty._function()
        penalised = penalty.l1 or penalty.least_curvature
        if not penalised and ((self._fitted_labels(X) == y) | (q == 0)).all():
            warnings.warn(
                "The classes are separable and there is no penalty, so the coefficients can "
                "grow without limit and their size means nothing. Set alpha above 0.",
                ConvergenceWarning,
                stacklevel=3,
            )
        if self.result_.converged and not ambiguity._concavity and self._no_better_than_constant(y):
            remedies = [f"{way} {key}" for key, way in _GENTLER.items() if hasattr(ambiguity, key)]
            remedies = remedies or ["merge or drop the group that cannot be predicted"]
            remedies += ["lower alpha"] * bool(penalty.l1)
            warnings.warn(
                f"w = 0 is optimal to within tol: against {ambiguity!r}, no linear model beats a "
                "constant prediction. If the features are informative, the adversary is too "
                f"strong: {', or '.join(remedies)}.",
                UserWarning,
                stacklevel=3,
            )

    def _no_better_than_constant(self, y: Any) -> bool:
        """Tell whether a constant matches the objective under the worst-case weights.

        One does if w = 0 is optimal, which a test of the coefficients would miss: the solver only
        approaches zero.
        """
        q, shares = self.worst_case_weights_, np.full(len(self.classes_), 1 / len(self.classes_))
        if self.fit_intercept:
            shares = np.array([float(q @ (y == label)) for label in self.classes_])
        least = entr(shares).sum() if self.loss == "logistic" else 4 * shares.prod()
        return bool(least * (1 - 1e-12) <= self.objective_)

    def _labels(self, margins: Array) -> Array:
        return self.classes_[margins.argmax(axis=1) if margins.ndim > 1 else 1 * (margins > 0)]

    @lazy_on_dask
    def _fitted_labels(self, X: Any) -> Array:
        """Predict for the rows of the fit, which are checked already."""
        return self._labels(self._margins(X))

    def _losses(self, X: Any, y: ArrayLike) -> Array:
        margins, labels = self.decision_function(X), check_known(y, self.classes_)
        check_consistent_length(margins, labels)
        loss = resolve_loss(self.loss, len(self.classes_))
        return loss.values(np.ascontiguousarray(margins), encode_labels(labels, self.classes_))

    @lazy_on_dask
    def decision_function(self, X: Any) -> Array:
        """Return a score for each row and class, or with two classes that of ``classes_[1]``."""
        return self._checked_margins(X)

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """Return the class of each row."""
        return self._labels(self.decision_function(X))

    @available_if(_has_probabilities)
    @lazy_on_dask
    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of `predict_proba`, which stays finite where that underflows."""
        margins = self.decision_function(X)
        if margins.ndim == 1:
            return -np.logaddexp(0, np.column_stack([margins, -margins]))
        return log_softmax(margins, axis=1)

    @available_if(_has_probabilities)
    @lazy_on_dask
    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each of `classes_`.

        They are fitted to the worst-case weights, so a robust model's lie nearer to even odds than
        the frequencies in the data.
        """
        return np.exp(self.predict_log_proba(X))


def _class_masses(y: Array, sample_weight: Any = None) -> tuple[Array, Array]:
    """Return the classes, and the total weight of each."""
    weights = None if sample_weight is None else check_sample_weight(sample_weight, len(y))
    classes = distinct_labels(check_labels(y))
    return classes, np.bincount(np.searchsorted(classes, y), weights)


def _weigh_classes(y: Array, sample_weight: Any = 1.0, *, classes: Array, factors: Array) -> Array:
    return np.asarray(sample_weight, np.float64) * factors[np.searchsorted(classes, y)]


def _class_factors(class_weight: Mapping[Any, float], labels: list[Any]) -> Array:
    # A fold may lack a class, so a spare key is a mistake only if some class goes without.
    spare = [key for key in class_weight if key not in labels]
    if spare and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {spare}, but the classes are {labels}")
    factors = (class_weight.get(label, 1.0) for label in labels)
    return np.array([check_number("class_weight", factor, at_least=0) for factor in factors])
