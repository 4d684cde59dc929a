"""RTS-GMLC, read from its own folder."""

from solver.formats.rts_gmlc.dataset import RtsGmlc
from solver.formats.rts_gmlc.reader import read_rts_gmlc
from solver.formats.rts_gmlc.source import TIMEZONE

__all__ = ["TIMEZONE", "RtsGmlc", "read_rts_gmlc"]
