"""Which format a path is in; sheets from it, and sheets to it."""

import os
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from ..core.errors import InputError
from ..core.files import FilePath, parse_json, read_bytes, write_bytes, write_together
from .cells import Layout, Sheet, require_readable
from .csv_files import csv_bytes, folder_sheets, table_files, text_sheets
from .xlsx_writing import distinct_names, workbook_bytes

Format = Literal["json", "xlsx", "csv"]

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_ONE_TABLE = (".csv", ".tsv")
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers")


def _workbook_sheets(source: str, content: bytes) -> list[Sheet]:
    """Hidden sheets, rows and columns are read like any other, as a formula would read them."""
    # Imported here, so that commands on JSON do not wait for them.
    from .ods_reading import ods_sheets
    from .packages import Package
    from .workbook_cells import DAMAGE
    from .xls_reading import xls_sheets
    from .xlsx_reading import xlsx_sheets

    if content.startswith(_OLD_OFFICE):
        return xls_sheets(source, content)
    try:
        package = Package(source, content)
        if "xl/workbook.bin" in package.parts:
            raise InputError(f"{source}: is an .xlsb workbook; save it as .xlsx")
        is_ods = "mimetype" in package.parts and not any(name.startswith("xl/") for name in package.parts)
        return ods_sheets(package, content) if is_ods else xlsx_sheets(package)
    except InputError:
        raise
    except DAMAGE as error:
        cause = f"is damaged, or is not an .xlsx, .ods or .xls workbook: {error!r:.100}"
        raise InputError(f"{source}: {cause}") from None


def read_file(path: FilePath) -> dict[str, Any] | list[Sheet]:
    """A JSON object, or the sheets of a workbook, a folder or one CSV file. Content counts above name."""
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path, it never raises)
        return folder_sheets(Path(path))
    content, suffix = read_bytes(path), Path(path).suffix.lower()
    is_json = content[:64].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    if content.startswith((b"PK", _OLD_OFFICE)) or (suffix in (".xlsx", *_OTHER_WORKBOOKS) and not is_json):
        return _workbook_sheets(str(path), content)
    if suffix in _ONE_TABLE and not is_json:
        return text_sheets(str(path), {Path(path).name: content})
    return parse_json(path, content)


def format_for(path: FilePath) -> Format:
    suffix = Path(path).suffix.lower()
    if not suffix or os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path):  # noqa: PTH112
        return "csv"
    if suffix in _ONE_TABLE:
        raise InputError(
            f"{path}: CSV takes a file for each table; name a folder, such as {Path(path).stem}/"
        )
    if suffix in _OTHER_WORKBOOKS:
        raise InputError(f"{path}: workbooks are written as .xlsx; give a name that ends so")
    return "xlsx" if suffix == ".xlsx" else "json"


def write_sheets(path: FilePath, layouts: Sequence[Layout]) -> None:
    if format_for(path) == "xlsx":
        write_bytes(path, workbook_bytes(path, layouts))
        return
    require_readable(path, layouts)
    files = {
        Path(path, f"{name}.csv"): csv_bytes(chain(zip(layout.lead), [layout.columns], layout.rows))
        for name, layout in zip(distinct_names(layouts), layouts, strict=True)
    }
    for other in table_files(Path(path)) if Path(path).is_dir() else ():
        if other not in files and other.suffix.lower() in _ONE_TABLE:
            raise InputError(
                f"{path}: holds {other.name}, which would be read with the new files; choose another"
            )
    # A table under another name would be read with the one that it stands for.
    write_together(files, renaming=False)
