"""The industry's grid files, read through the library powerio: PSS/E, CGMES, UCTE and pandapower."""
