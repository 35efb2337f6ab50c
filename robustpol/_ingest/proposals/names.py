"""Column names as words."""

import re


def words(name: str) -> str:
    """The name in lower case, with a space between words and numbers: "DaysTo_ICU30" is "days to icu 30"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted.lower()))
