"""Cells that hold no value, and the labels of rows that sum up others.

The patterns suit both `re` and Polars.
"""

BLANKS = ("", "-", "\u2013", "\u2014")
CLOSED = (*BLANKS, "closed")
"""In place of a count of arrivals."""
MISSING = (*BLANKS, "NA", "N/A", "n/a", "#N/A", "NULL", "null", "\\N", "None", "NaN", "nan", "NaT")
"""What programs write for a measurement that they lack."""

WIDE = {chr(ord(sign) + 0xFEE0): sign for sign in "()[]%/.,0123456789"}
"""The full-width forms that East Asian keyboards type."""
NARROWED = str.maketrans(WIDE)
LONGEST = 300
"""No longer cell is a number, a moment or a heading with a unit."""

_TOTAL = "(grand )?totals?|gesamt|总体|總計|合計"
TOTAL = rf"(?i)^({_TOTAL}|sum)$"
"""Among the names of stations, classes or cases."""
ALL_REQUESTS = rf"(?i)^({_TOTAL}|aggregated|overall|all|all requests)$"
"""Among the names of requests, one of which may be `sum`."""
SUMMARY = rf"(?i)^({_TOTAL}|sum|mean|average|avg|median|(min|max)(imum)?|overall)\b"
"""Among times, where no word is a name."""
