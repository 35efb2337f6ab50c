"""The largest inputs that are taken. They lie well above real use, and mostly catch a column given the wrong job."""

MAX_FILE_BYTES = 20 * 10**9
MAX_ARCHIVE_MEMBERS = 10_000
# Tables shrink some 5 to 50 times when packed. What unpacks to little may shrink more.
MAX_PACKING = 500
SMALL_UNPACKED_BYTES = 10**8
MAX_ROWS = 200_000_000
MAX_COLUMNS = 20_000
MAX_LINE_CHARACTERS = 10_000_000
MAX_FEATURES = 500
MAX_CATEGORIES = 2_000
MAX_OPTIONS = 50
MAX_GROUPS = 500

# Dates beyond these are placeholders, such as 1900-01-01 and 9999-12-31. De-identified ones may lie in the 2100s.
FIRST_YEAR, LAST_YEAR = 1901, 2250

# A label that fewer rows have may be one patient's stray cell, and no message quotes it.
ROWS_TO_QUOTE = 5

# More categories than this, with fewer than two rows each on average, are ids or free text.
_FEW_CATEGORIES = 100


def too_many_options(column: str, found: int) -> str | None:
    if found <= MAX_OPTIONS:
        return None
    return (
        f"'{column}' has {found:,} different values, and a decision may have at most {MAX_OPTIONS} options. "
        "If it is a dose or another amount, group it into a few ranges."
    )


def too_many_categories(column: str, found: int, rows: int) -> str | None:
    if found <= MAX_CATEGORIES and (found <= _FEW_CATEGORIES or found <= rows / 2):
        return None
    return (
        f"'{column}' has {found:,} different values in {rows:,} rows, too many for a category (at most "
        f"{MAX_CATEGORIES:,}, most of them recurring). If it is an id or free text, leave it out; if it is an "
        "amount, make it numeric."
    )
