"""The mathematics of distributionally robust fitting."""
