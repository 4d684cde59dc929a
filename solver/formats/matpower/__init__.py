"""MATPOWER cases, from `.m` and `.mat` files."""

from hourahead.solver.formats.matpower.reader import read_matpower

__all__ = ["read_matpower"]
