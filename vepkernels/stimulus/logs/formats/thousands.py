"""Whether 1,080 is a thousand and eighty. One cell cannot say, so its column decides."""

import re

import pandas as pd

NUMBER = r"[-+]?\d[\d.,]*"
SMALL = r"[-+]?\d{1,3}"
# What a column of whole numbers looks like with either mark between its thousands.
WHOLE = rf"{SMALL}|[-+]?[1-9]\d{{0,2}}(?:(?:,\d{{3}})+|(?:\.\d{{3}})+)"
LEAST_SMALL = 1000**0.5  # times 1.08: a number above this lies nearer to 1080 than to 1.08


def may_group_thousands(first_cells: pd.Series) -> bool:
    """Whether a column's first cells leave the question open, so that all must be looked at."""
    numbers = first_cells[first_cells.str.fullmatch(NUMBER)]
    if numbers.str.contains(r"[.,].*[.,]").any():
        return True
    is_small = numbers.str.fullmatch(rf"{SMALL}(?:[.,]\d+)?")
    both_marks = all(numbers.str.contains(mark, regex=False).any() for mark in ",.")
    whole = numbers.str.fullmatch(WHOLE).all() and numbers.str.fullmatch(SMALL).any()
    return bool(whole or (is_small.all() and both_marks))


def thousands_mark(cells: pd.Series) -> tuple[str, str]:
    """Return the mark that groups thousands in a column of text, if any, and a cell in doubt.

    There is no doubt where a cell has two marks, as 1,080,000 and 1,080.5 have, or where another
    cell has the other mark as its decimal.
    """
    cells = cells[cells.str.fullmatch(NUMBER)]
    for mark, decimal in (",", "."), (".", ","):
        own, other = re.escape(mark), re.escape(decimal)
        marked = cells[cells.str.contains(mark, regex=False)]
        grouped = rf"[-+]?[1-9]\d{{0,2}}(?:{own}\d{{3}})+(?:{other}\d+)?"
        if marked.empty or not marked.str.fullmatch(grouped).all():
            continue
        plain = cells.drop(marked.index)
        if not plain.str.fullmatch(rf"{SMALL}(?:{other}\d+)?").all():
            continue
        if marked.str.contains(rf"{own}.*[.,]").any() or not plain.str.fullmatch(WHOLE).all():
            return mark, ""
        small = plain[plain.str.fullmatch(SMALL)].astype(float).abs()
        as_decimals = marked.str.replace(",", ".").astype(float).abs()
        # A program that writes 950 for 950.000 would write 1.08 for 1.080.
        is_padded = mark == "," or marked.str.endswith("0").any()
        if is_padded and small.max() > LEAST_SMALL * as_decimals.min():
            return mark, marked.iloc[0]
    return "", ""
