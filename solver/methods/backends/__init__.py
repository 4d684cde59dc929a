"""Talking to solvers: a model as matrices, and HiGHS, Clarabel and POUNCE. Nothing here knows a market."""
