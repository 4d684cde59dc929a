"""The market rules that lead from one clearing to the next, as pure functions."""
