"""What the classifier and the regressor share: from parameters to a problem, and back."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags, check_X_y, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import Array, check_count, check_number, is_dask
from .._dro.ambiguity import Ambiguity, ChiSquareBall
from .._dro.losses import LOSSES, Huber
from .._dro.penalties import ElasticNet, Penalty
from .._dro_problem.problem import DROProblem
from .._result import Result
from .._solve import solve
from ..solvers._base import Solver

# A relative gap cannot be met at an optimum of 0. A residual of this share of the targets' size is
# rounding, so its square serves as an absolute tolerance.
_NEGLIGIBLE = 1e-14
_ENTRIES_A_BATCH = 2**22


def lazy_on_dask(method: Callable[[Any, Any], Array]) -> Callable[[Any, Any], Any]:
    """Make a method that answers row by row return a lazy Dask array when it is given one."""

    @functools.wraps(method)
    def dispatch(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from .._engine.partitioned.arrays import map_rows

        return map_rows(getattr(self._for_workers(), method.__name__), X)

    return dispatch


class DROEstimator(BaseEstimator, ABC):
    """A linear model whose fitted state is its public attributes, and nothing else."""

    # As with GroupKFold, whoever routes groups means them to arrive.
    __metadata_request__fit = {"groups": True}

    ambiguity: Ambiguity | None
    loss: str | Huber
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

    def set_params(self, **params: Any) -> Self:
        """Set parameters, or fields of one that is an object, such as ``ambiguity__tail``."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for key in (key for key in params if "__" in key):
            name, _, field = key.partition("__")
            whole: Any = self._ambiguity() if name == "ambiguity" else getattr(self, name, None)
            if not is_dataclass(type(whole)) or field not in (f.name for f in fields(whole)):
                raise ValueError(f"Invalid parameter {key!r}: {name}={whole!r} has no {field!r}")
            super().set_params(**{name: replace(whole, **{field: params[key]})})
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
        X : array, sparse matrix, data frame or Dask array of shape (n, d)
            float32 and float64 data in CSR or C order is not copied, unless a weight is zero.
            A Dask array stays on its workers, and so does `worst_case_weights_`.
        y : array of shape (n,)
        sample_weight : array of shape (n,), optional
            Integer weights equal repeated rows, and a zero weight a dropped row.
        groups : array of shape (n,), optional
            A hashable label for each row. Only `WorstGroup` reads it.

        Returns
        -------
        self
        """
        problem, rows, targets = self._pose(X, y, sample_weight, groups)
        self._fit(problem, X, targets, self._previous(problem) if self.warm_start else None)
        self._warn_if_useless(problem, rows, targets)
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
        if self.loss not in names and (classifies or not isinstance(self.loss, Huber)):
            choices = " or ".join(map(repr, names)) + ("" if classifies else " or a Huber")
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
    ) -> tuple[DROProblem, Any, Any]:
        """Return the problem, and the X and y that it was made from."""
        self._check_loss()
        ambiguity, penalty = self._ambiguity(), self._penalty()
        X, y, sample_weight = self._check_data(X, y, sample_weight)
        problem = DROProblem(
            X,
            y,
            loss=self.loss,
            ambiguity=ambiguity,
            penalty=penalty,
            fit_intercept=self.fit_intercept,
            sample_weight=self._weigh(y, sample_weight),
            groups=groups,
        )
        return problem, X, y

    def _weigh(self, y: Array, sample_weight: ArrayLike | None) -> ArrayLike | None:
        return sample_weight

    def _previous(self, problem: DROProblem) -> Any:
        """Return as much of the last fit as can start `problem`."""
        if not hasattr(self, "coef_"):
            return None
        data, columns = problem._data, np.atleast_2d(self.coef_).T
        same_classes = data.classes is None or np.array_equal(data.classes, self.classes_)
        if len(columns) != data.width or not same_classes:
            return None
        x = np.append(columns, self.intercept_ if problem.fit_intercept else [])
        q = getattr(self, "worst_case_weights_", None)
        return (x, q) if q is not None and len(q) == data.n_rows else x

    def _seed(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.Generator):
            return int(state.integers(2**31))
        if state is None or isinstance(state, np.random.RandomState):
            return int((state or np.random).randint(2**31 - 1))
        return check_count("random_state", state, at_least=0)

    def _fit(self, problem: DROProblem, X: Any, y: Any, start: Any) -> None:
        """Solve `problem`, which came from `X` and `y`. A failure leaves the last fit whole."""
        tol = check_number("tol", self.tol, at_least=0)
        size = 1.0 if is_classifier(self) else float(max(-float(y.min()), y.max()))
        has_gap = problem.penalty._function().certifies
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
        validate_data(self, X, skip_check_array=True)
        self._store(problem, *problem._split(result.x))
        self.result_: Result = result
        self.worst_case_weights_, self.n_iter_ = result.y, len(result.history) - 1
        self.objective_, self.dual_gap_ = result.objective, result.gap

    @abstractmethod
    def _store(self, problem: DROProblem, coef: Array, intercept: Array) -> None:
        """Keep a solution, which has a row for each prediction, in scikit-learn's shapes."""

    def _warn_if_useless(self, problem: DROProblem, X: Any, y: Any) -> None:
        """Warn of a right answer that makes a bad model."""

    def _for_workers(self) -> Self:
        """Return a copy that no later fit changes, without what is as long as the training data."""
        check_is_fitted(self)
        model = copy.copy(self)
        del model.result_, model.worst_case_weights_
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
