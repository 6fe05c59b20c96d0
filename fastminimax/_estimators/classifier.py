"""The distributionally robust linear classifier."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.metaestimators import available_if

from .._checks import Array, is_dask
from .._dro.ambiguity import Ambiguity, Empirical, Wasserstein
from .._dro.losses import resolve_loss
from .._dro.penalties import Penalty
from .._dro.targets import check_labels, distinct_labels, encode_labels
from .._dro_problem.problem import DROProblem
from ..solvers._base import Solver
from .base import DROEstimator, Posed, in_memory, lazy_on_dask
from .classes import Classes, weigh_classes

_GENTLER = {"tail": "raise", "radius": "lower", "order": "lower", "aversion": "lower"}


def _has_probabilities(model: DROClassifier) -> bool:
    if model.loss != "logistic":
        raise AttributeError(f"probabilities need loss='logistic', not {model.loss!r}")
    return True


def _classes_of(posed: Posed) -> Classes:
    labels = np.asarray(posed.problem._data.classes)
    return posed.classes or Classes(labels, np.ones(len(labels), bool))


def _would_wait(y: Any) -> bool:
    """Tell whether a look at the rows might keep a finished fit waiting for a paused worker."""
    if not is_dask(y):
        return False
    from .._engine.partitioned.cluster import is_pausing

    return is_pausing()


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
    loss : {"logistic", "hinge", "squared_hinge"}
        "logistic" is multinomial for three classes or more. The hinge losses take only two.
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
        The default respects CPU affinity, a container's quota and joblib's limits.
    random_state : int, RandomState or Generator, optional
        Seeds the stochastic solvers.
    verbose : bool
        Show a progress bar if standard error is a terminal.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels. A class whose rows all weigh zero keeps its place, with a probability
        near 0.
    coef_ : ndarray of shape (1, d), or (classes, d) for three classes or more
        The coefficients of the features.
    intercept_ : ndarray of shape (1,) or (classes,)
        The intercepts, which are 0 if none is fitted.
    worst_case_weights_ : ndarray of shape (n,)
        The adversary's probability for each training row. `Wasserstein` moves rows and leaves
        their weights, so there it is the normalised sample weights.
    group_weights_ : dict
        The adversary's probability for each group, by its label. Only a set over groups has it.
    objective_ : float
        The worst-case risk plus the penalty, at the fitted model.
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

    def _state(self, problem: Callable[..., DROProblem], X: Any, y: Any, weights: Any) -> Posed:
        if weights is None and self.class_weight is None:
            return super()._state(problem, X, y, weights)
        weights, classes = weigh_classes(y, weights, self.class_weight)
        if len(classes.labels) > 2 and self.loss != "logistic":  # it has no room for a third class
            return super()._state(problem, X, y, weights)
        if classes.is_trivial:
            # This problem has the same optimum, 0 at w = 0, and checks the same data.
            terms = {"loss": "squared_error", "ambiguity": Empirical(), "groups": None}
            stated = problem(np.zeros_like(y, np.float64), sample_weight=weights, **terms)
            return Posed(stated, X, y, classes)
        stated = problem(y, sample_weight=weights)
        # The problem also drops weights so far below the largest that they round to zero.
        weighted = np.isin(classes.labels, np.asarray(stated._data.classes))
        return Posed(stated, X, y, classes._replace(weighted=weighted))

    def _last_model(self, posed: Posed) -> Array | None:
        classes = _classes_of(posed)
        if classes.is_trivial or not np.array_equal(classes.labels, self.classes_):
            return None
        return classes.narrow(np.column_stack([self.coef_, self.intercept_]))

    def _store(self, posed: Posed, coef: Array, intercept: Array) -> None:
        classes = _classes_of(posed)
        # The softmax leaves the intercepts' mean open.
        intercept = intercept - (intercept.mean() if len(coef) > 1 else 0)
        if not classes.weighted.all():
            model = classes.widen(np.column_stack([coef, intercept]))
            coef, intercept = model[:, :-1].copy(), model[:, -1].copy()
        self.classes_: Any = classes.labels
        self.coef_, self.intercept_ = coef, intercept

    def _warn_if_useless(self, posed: Posed) -> None:
        problem, X, y, classes = posed.problem, posed.X, posed.y, _classes_of(posed)
        if classes.is_trivial or _would_wait(y):
            return
        q, ambiguity = self.worst_case_weights_, problem.ambiguity
        penalty = problem.penalty._function()
        penalised = problem._terms()[1].certifies or penalty.least_curvature
        if not penalised and ((self._fitted_labels(X) == y) | (q == 0)).all():
            warnings.warn(
                "The classes are separable and there is no penalty, so the coefficients can "
                "grow without limit and their size means nothing. Set alpha above 0.",
                ConvergenceWarning,
                stacklevel=3,
            )
        suspect = self.result_.converged and not ambiguity._concavity
        if suspect and self._matches_constant(y, classes):
            sized = getattr(ambiguity, "ambiguity", ambiguity)  # the set inside OverGroups
            remedies = [f"{way} {key}" for key, way in _GENTLER.items() if hasattr(sized, key)]
            remedies = remedies or ["merge or drop the group that cannot be predicted"]
            remedies += ["lower alpha"] * bool(penalty.l1)
            warnings.warn(
                f"w = 0 is optimal to within tol: against {ambiguity!r}, no linear model beats a "
                "constant prediction. If the features are informative, the adversary is too "
                f"strong: {', or '.join(remedies)}.",
                UserWarning,
                stacklevel=3,
            )

    def _matches_constant(self, y: Any, classes: Classes) -> bool:
        """Tell whether a constant matches the objective under the worst-case weights.

        One does if w = 0 is optimal, which a test of the coefficients would miss: the solver only
        approaches zero.
        """
        labels = classes.labels[classes.weighted]
        q, shares = self.worst_case_weights_, np.full(len(labels), 1 / len(labels))
        if self.fit_intercept:
            shares = np.array([float(q @ (y == label)) for label in labels])
        if isinstance(ball := self.ambiguity, Wasserstein):  # flips even out the two classes
            least = min(shares.min() + ball.radius / ball.label_cost, 0.5)
            shares = np.array([least, 1 - least])
        hinges = {"hinge": 2 * shares.min(), "squared_hinge": 4 * shares.prod()}
        least = hinges.get(str(self.loss), entr(shares).sum())
        return bool(least * (1 - 1e-12) <= self.objective_)

    def _labels(self, margins: Array) -> Array:
        return self.classes_[margins.argmax(axis=1) if margins.ndim > 1 else 1 * (margins > 0)]

    def _fitted_labels(self, X: Any) -> Any:
        """Predict for the rows of the fit, which are checked already."""
        return self._for_workers().predict(X) if is_dask(X) else self._labels(self._margins(X))

    def _losses(self, X: Any, y: ArrayLike) -> Array:
        margins, labels = in_memory(self.decision_function(X), y)
        labels = check_known(labels, self.classes_)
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

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the rows, by weight, whose class is predicted."""
        predicted, labels, weights = in_memory(self.predict(X), y, sample_weight)
        labels = check_labels(column_or_1d(labels))
        check_consistent_length(predicted, labels)
        if isinstance(labels[0], str) != isinstance(predicted[0], str):
            raise ValueError(f"y holds {labels[0]!r}, which is not of the type of the classes")
        # Compared here, since scikit-learn refuses some labels that `fit` takes, such as 0.5.
        hits = predicted == labels
        return float(accuracy_score(np.ones_like(hits), hits, sample_weight=weights))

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
