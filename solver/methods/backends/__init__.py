"""Talking to HiGHS, Clarabel, DAQP and POUNCE, with a model as matrices. Nothing here knows a market."""
