"""The instances of UnitCommitment.jl (Argonne National Laboratory), in the layouts of its versions 0.1 to 0.4."""

from hourahead.solver.formats.ucjl.reader import import_ucjl, read_ucjl

__all__ = ["import_ucjl", "read_ucjl"]
