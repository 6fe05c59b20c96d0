"""The statistical model: losses, penalties, ambiguity sets, the objective and its certificate."""
