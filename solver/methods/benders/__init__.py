"""The Benders decomposition: a master with the base states, and a subproblem for each contingency."""
