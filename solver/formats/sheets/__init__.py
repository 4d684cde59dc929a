"""Rows and cells as people save them, in CSV files and workbooks. Nothing here knows what a case is."""
