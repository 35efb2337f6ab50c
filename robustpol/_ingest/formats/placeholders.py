"""What programs and people write where a value is missing."""

import re

# "None" and "No" are real categories.
MISSING_CODES = ("NA", "N/A", "#N/A", "NaN", "NULL", "\\N", ".", "?")

# No one means these as values: the special missing values of Stata and SAS, and the nulls of SPSS, pandas, R and
# database clients.
PROGRAMS_NULLS = r"(?i)\.[a-z_]|#null!|\$?sysmis|<na>|na_(real|integer|character)_|[(\[<{]null[)\]>}]"

# These may be meant, so only a study can call them missing: REDCap's codes, and what de-identification leaves.
_PLACEHOLDERS = re.compile(
    r"ni|inv|unk|nask|asku|nav|navu|msk|np|qs|qi|unc|der|oth|nd|n\.?[adk]\.?|n/[dkr]|nr|nk|dk|tbd|ltfu|none|nil|nat|"
    r"u|unknown|unsure|missing|pending|refused|declined|redacted|suppressed|withheld|masked|removed|blank|empty|"
    r"no (answer|data|information|response|result)|(not|don'?t|do not) "
    r"(know|known|recorded|assessed|available|applicable|done|asked|reported|measured|stated|specified|documented)|"
    r"x{2,}|[-_*?#.–—]+|\[\*\*.*\*\*\]"
)


def is_placeholder(text: str) -> bool:
    """Whether a text seems to mean missing, also as a value label with its code before it or in brackets."""
    bare = " ".join(text.casefold().replace("’", "'").split())
    forms = (bare, re.sub(r"^-?\d+[\W_]+", "", bare).strip("[]()<>. "))
    is_standard = text.strip().upper() in map(str.upper, MISSING_CODES) or bool(re.fullmatch(PROGRAMS_NULLS, bare))
    return is_standard or any(_PLACEHOLDERS.fullmatch(form) for form in forms)
