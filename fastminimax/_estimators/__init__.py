"""scikit-learn's conventions around `DROProblem` and `solve`."""

from .classifier import DROClassifier
from .path import dro_path
from .regressor import DRORegressor
from .scorers import tail_loss_scorer, worst_group_scorer

__all__ = ["DROClassifier", "DRORegressor", "dro_path", "tail_loss_scorer", "worst_group_scorer"]
