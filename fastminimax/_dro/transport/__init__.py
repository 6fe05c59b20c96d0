"""A linear model against an adversary who moves the rows, within a Wasserstein ball.

The adversary divides a budget between two things. It pushes the features, which earns ``v @ w``
for a vector v whose norm is the part of the budget that it takes. And it acts on the rows, as
`rows.py` says. The multiplier of the budget is its price, which is at least the dual norm of w.

Shafieezadeh-Abadeh, Kuhn and Mohajerin Esfahani, Regularization via Mass Transportation, 2019.
"""
