"""Newton's method on the rows: the Hessian, its linear algebra, and the steps."""
