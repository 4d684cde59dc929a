"""PGLib-UC, the IEEE PES library of unit-commitment benchmarks, as its MODEL.pdf states the problem."""

from hourahead.solver.formats.pglib_uc.reader import import_pglib_uc, read_pglib_uc

__all__ = ["import_pglib_uc", "read_pglib_uc"]
