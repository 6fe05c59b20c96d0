"""What the classifier and the regressor share: from parameters to a problem, and back."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags, check_X_y, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import Array, check_count, check_number, is_dask
from .._dro.ambiguity import Ambiguity, ChiSquareBall
from .._dro.losses import LOSSES, Huber, LossLike, Quantile
from .._dro.penalties import ElasticNet, Penalty
from .._dro_problem.problem import DROProblem
from .._result import Result
from .._solve import solve
from ..solvers._base import Solver
from .classes import Classes
from .fields import nested_fields, with_fields
from .groups import group_weights, warn_of_small_groups

# A relative gap cannot be met at an optimum of 0. A residual of this share of the targets' size is
# rounding, so its square serves as an absolute tolerance.
_NEGLIGIBLE = 1e-14
_ENTRIES_A_BATCH = 2**22


class Posed(NamedTuple):
    """A problem, the checked X and y that it came from, and a weighted classifier's classes."""

    problem: DROProblem
    X: Any
    y: Any
    classes: Classes | None = None

    def under(self, ambiguity: Ambiguity, penalty: Penalty) -> Posed:
        """Return the same data under other terms."""
        if self.classes is not None and self.classes.is_trivial:
            return self
        return self._replace(problem=self.problem._with(ambiguity, penalty))


def in_memory(*columns: Any) -> tuple[Any, ...]:
    """Return the arguments, with Dask's arrays and series computed."""
    if not any(map(is_dask, columns)):
        return columns
    from .._engine.partitioned.arrays import fetch

    return fetch(*columns)


def _columns_of(X: Any) -> Any:
    """Return what scikit-learn can read the number and the names of X's columns from."""
    if not is_dask(X):
        return X
    from .._engine.partitioned.frames import header, is_frame

    return header(X) if is_frame(X) else X


def lazy_on_dask(method: Callable[[Any, Any], Array]) -> Callable[[Any, Any], Any]:
    """Make a method that answers row by row return a lazy Dask array for a Dask input."""

    @functools.wraps(method)
    def dispatch(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from .._engine.partitioned.arrays import map_rows

        answers = map_rows(getattr(self._for_workers(), method.__name__), X)
        validate_data(self, _columns_of(X), reset=False, skip_check_array=True)
        return answers

    return dispatch


class DROEstimator(BaseEstimator, ABC):
    """A linear model whose fitted state is its public attributes, and nothing else."""

    # As with GroupKFold, whoever routes groups means them to arrive.
    __metadata_request__fit = {"groups": True}

    ambiguity: Ambiguity | None
    loss: LossLike
    alpha: float
    l1_ratio: float
    penalty: Penalty | None
    fit_intercept: bool
    solver: str | Solver
    tol: float
    max_passes: float
    warm_start: bool
    n_threads: int | None
    random_state: Any
    verbose: bool
    coef_: Array
    intercept_: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters and, if `deep`, the fields of those that are objects."""
        params = super().get_params(deep=False)
        nested = (pair for item in params.items() if deep for pair in nested_fields(*item))
        return params | dict(nested)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, or fields of one that is an object, such as ``ambiguity__tail``."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for name in dict.fromkeys(key.partition("__")[0] for key in params if "__" in key):
            whole = self._ambiguity() if name == "ambiguity" else getattr(self, name, None)
            super().set_params(**{name: with_fields(name, whole, params)})
        return self

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix, data frame, or Dask array or data frame, of shape (n, d)
            float32 and float64 data in CSR or C order is not copied, unless a weight is zero.
            Dask's data stays on its workers, and so does `worst_case_weights_`.
        y : array of shape (n,)
            The labels or targets.
        sample_weight : array of shape (n,), optional
            Integer weights equal repeated rows, and a zero weight a dropped row.
        groups : array of shape (n,), or table of shape (n, k), optional
            A hashable label for each row, or columns whose distinct combinations are the groups.
            Only `WorstGroup` and `OverGroups` read it. A group of under 10 rows gets a warning.

        Returns
        -------
        self
        """
        posed = self._pose(X, y, sample_weight, groups)
        self._fit(posed, X, self._previous(posed) if self.warm_start else None)
        self._warn_if_useless(posed)
        return self

    def _ambiguity(self) -> Ambiguity:
        return ChiSquareBall(0.1) if self.ambiguity is None else self.ambiguity

    def _penalty(self) -> Penalty:
        if self.penalty is not None:
            return self.penalty
        return ElasticNet(self.alpha, self.l1_ratio)

    def _check_loss(self) -> None:
        classifies = is_classifier(self)
        names = [name for name, loss in LOSSES.items() if loss.classifies == classifies]
        if self.loss not in names and (classifies or not isinstance(self.loss, Huber | Quantile)):
            choices = " or ".join(map(repr, names)) + (
                "" if classifies else " or a Huber or Quantile"
            )
            raise ValueError(f"loss of {type(self).__name__} must be {choices}, got {self.loss!r}")

    def _check_data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
        """Return arrays for `DROProblem`, which converts X if it must and checks its values."""
        if is_dask(X):
            from .._engine.partitioned.arrays import align

            return align(X, y, sample_weight=sample_weight)
        numeric = not is_classifier(self)
        X, y = check_X_y(
            X, y, accept_sparse=True, ensure_all_finite=False, y_numeric=numeric, estimator=self
        )
        return X, y, None if sample_weight is None else np.asarray(sample_weight)

    def _pose(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> Posed:
        """Check the parameters and the data, and return the problem that they make."""
        self._check_loss()
        ambiguity, penalty = self._ambiguity(), self._penalty()
        if not is_dask(X):
            y, sample_weight, groups = in_memory(y, sample_weight, groups)
        X, y, sample_weight = self._check_data(X, y, sample_weight)
        problem = functools.partial(
            DROProblem,
            X,
            loss=self.loss,
            ambiguity=ambiguity,
            penalty=penalty,
            fit_intercept=self.fit_intercept,
            groups=groups,
        )
        posed = self._state(problem, X, y, sample_weight)
        warn_of_small_groups(posed.problem)
        return posed

    def _state(self, problem: Callable[..., DROProblem], X: Any, y: Any, weights: Any) -> Posed:
        """Complete `problem`, which lacks only its targets and weights."""
        return Posed(problem(y, sample_weight=weights), X, y)

    def _last_model(self, posed: Posed) -> Array | None:
        """Return the last fit if it applies: coefficients and an intercept for each prediction."""
        return np.append(self.coef_, self.intercept_)[None]

    def _previous(self, posed: Posed) -> Any:
        """Return as much of the last fit as can start the next."""
        model = self._last_model(posed) if hasattr(self, "coef_") else None
        data = posed.problem._data
        if model is None or model.shape[1] != data.width + 1:
            return None
        x = model.T[: data.width + posed.problem.fit_intercept].ravel()
        q = getattr(self, "worst_case_weights_", None)
        return (x, q) if q is not None and len(q) == data.n_rows else x

    def _seed(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.Generator):
            return int(state.integers(2**31))
        if state is None or isinstance(state, np.random.RandomState):
            return int((state or np.random).randint(2**31 - 1))
        return check_count("random_state", state, at_least=0)

    def _fit(self, posed: Posed, X: Any, start: Any) -> None:
        """Solve a problem posed from the user's `X`. A failure leaves the last fit whole."""
        problem, y = posed.problem, posed.y
        tol = check_number("tol", self.tol, at_least=0)
        size = 1.0 if is_classifier(self) else float(max(-float(y.min()), y.max()))
        has_gap = problem._terms()[1].certifies
        result = solve(
            problem,
            self.solver,
            atol=(_NEGLIGIBLE * min(size, 1e150)) ** 2 if has_gap else tol,
            rtol=tol,
            max_passes=self.max_passes,
            seed=self._seed(),
            start=start,
            n_threads=self.n_threads,
            verbose=self.verbose,
        )
        validate_data(self, _columns_of(X), skip_check_array=True)
        self._store(posed, *problem._split(result.x))
        self.result_: Result = result
        self.worst_case_weights_, self.n_iter_ = result.y, len(result.history) - 1
        self.objective_, self.dual_gap_ = result.objective, result.gap
        self.__dict__.pop("group_weights_", None)
        if (weights := group_weights(problem, result.y)) is not None:
            self.group_weights_ = weights

    @abstractmethod
    def _store(self, posed: Posed, coef: Array, intercept: Array) -> None:
        """Keep a solution, which has a row for each prediction, in scikit-learn's shapes."""

    def _warn_if_useless(self, posed: Posed) -> None:
        """Warn of a right answer that makes a bad model."""

    def _for_workers(self) -> Self:
        """Return a copy that no later fit changes, without what is as long as the training data."""
        check_is_fitted(self)
        model = copy.copy(self)
        # The workers hold plain arrays, which have no names to check.
        for name in "result_", "worst_case_weights_", "group_weights_", "feature_names_in_":
            model.__dict__.pop(name, None)
        return model

    def _checked_margins(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._margins(validate_data(self, X, accept_sparse=["csr", "csc"], reset=False))

    def _margins(self, X: Any) -> Array:
        """Return a prediction for each row, or one for each row and class."""
        w = self.coef_[0] if self.coef_.shape[:-1] == (1,) else self.coef_.T
        if sp.issparse(X):
            return X @ w + self.intercept_
        # In batches, because the product makes a float64 copy of any other data.
        batches = gen_batches(len(X), max(_ENTRIES_A_BATCH // len(w), 1))
        return np.concatenate([X[batch] @ w for batch in batches]) + self.intercept_

    @abstractmethod
    def _losses(self, X: Any, y: ArrayLike) -> Array:
        """Return each row's loss under the fitted model."""
