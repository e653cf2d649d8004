"""Excel workbooks."""

import csv
import io
import zipfile
from pathlib import Path

from ....core.errors import InputError, listing, logger, warn
from ....core.gathering import gathering
from ...text import MAX_BYTES


def sheet_as_text(path: Path) -> str:
    """Return a workbook's longest sheet as tab-separated text, to be read like any other table."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        sheets = _sheets(path) if unpacked <= MAX_BYTES else None
    except Exception as error:  # a damaged workbook fails in the zip, XML or cell layer
        raise InputError(
            f"{path} cannot be read as an Excel workbook ({error}). It may be cut short or "
            "another kind of archive. Save the log again as .xlsx or CSV."
        ) from None
    if sheets is None:
        raise InputError(
            f"{path} unpacks to over the limit of {MAX_BYTES / 1e6:,.0f} MB. Save it as CSV."
        )
    if not sheets:
        raise InputError(f"{path} is an empty workbook. Check that it is the right file.")
    name = max(sheets, key=lambda name: sheets[name].count("\n"))
    header = sheets[name].partition("\n")[0]
    alike = [other for other, text in sheets.items() if text.partition("\n")[0] == header]
    if len(alike) > 1:
        warn(
            f"{path} has several sheets alike ({listing(alike)}), and only {name!r} is read. "
            "Save each run as a file of its own."
        )
    logger.info(f"Reading sheet {name!r} of {path}.")
    return sheets[name]


def _sheets(path: Path) -> dict[str, str]:
    import openpyxl  # slow to import, and seldom needed

    sheets = {}
    with path.open("rb") as file, gathering():  # about styles and extensions, never values
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs store a wrong size
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet.values)
            if text.getvalue().strip():
                sheets[sheet.title] = text.getvalue()
    return sheets
