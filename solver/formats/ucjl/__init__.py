"""The instances of UnitCommitment.jl (Argonne National Laboratory), in its layouts 0.1 to 0.4."""

from hourahead.solver.formats.ucjl.reader import import_ucjl, read_ucjl

__all__ = ["import_ucjl", "read_ucjl"]
