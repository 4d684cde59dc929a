"""A case as tables: a folder of CSV files, or one workbook. Offers, forecasts and meters stand alone too."""

from hourahead.solver.formats.tables.reader import (
    read_forecast_csv,
    read_meters_csv,
    read_offers_csv,
    read_tables,
)
from hourahead.solver.formats.tables.writer import forecast_csv, write_tables

__all__ = [
    "forecast_csv",
    "read_forecast_csv",
    "read_meters_csv",
    "read_offers_csv",
    "read_tables",
    "write_tables",
]
