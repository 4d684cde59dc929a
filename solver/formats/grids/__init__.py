"""The industry's grid files: PSS/E, UCTE and pandapower through the library powerio, CGMES through PowSyBl.

powerio reads CGMES too, but its flows differ from the source's: it leaves out an EnergySource, and misses the
ratio of a line between two voltage levels.
"""
