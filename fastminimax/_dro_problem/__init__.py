"""`DROProblem`: it checks the data, lays it out on an engine, and opens an oracle on it."""
