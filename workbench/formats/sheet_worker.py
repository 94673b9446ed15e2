"""Reads a workbook from standard input and prints its cells as JSON. Run as a program by `sheets`.

The library that decodes workbooks is compiled code, and a damaged file can make it abort or exhaust the memory.
In a process of its own, that costs an error message instead of the user's work.
"""

import io
import json
import sys
from contextlib import suppress

MEMORY = 3 * 2**30


def main() -> None:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    room, sheets = int(sys.argv[1]), {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        print(json.dumps("password"))
        return
    for entry in book.sheets_metadata:
        if entry.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(entry.name)
            last_row, last_column = sheet.end or (0, 0)
            if (room := room - (last_row + 1) * (last_column + 1)) < 0:
                print(json.dumps("size"))
                return
            sheets[entry.name] = sheet.to_python(skip_empty_area=False)
    print(json.dumps(sheets, default=str))


if __name__ == "__main__":
    main()
