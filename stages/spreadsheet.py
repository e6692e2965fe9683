"""Keeping text as text when a spreadsheet opens it."""

import re

# Also after a separator: where the list separator is not a comma, a cell begins there.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def safe_cell(value: object) -> object:
    """A value for `csv.writer`, with an apostrophe before text that would run as a formula."""
    if value is None or isinstance(value, int | float) or _NUMBER.fullmatch(str(value)):
        return value
    return _FORMULA.sub(r"\1'", str(value))
