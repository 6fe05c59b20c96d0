"""The solvers that work on the rows of a `DROProblem`, and the choice among them."""
