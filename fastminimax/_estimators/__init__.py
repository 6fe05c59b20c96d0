"""scikit-learn's conventions around `DROProblem` and `solve`."""

from .classifier import DROClassifier
from .regressor import DRORegressor

__all__ = ["DROClassifier", "DRORegressor"]
