"""Finds the columns that identify a person, and among them the patient's number."""

import re
from collections.abc import Sequence

from robustpol._ingest.proposals.names import words
from robustpol._ingest.staging.profile import LARGE_AMOUNT, Column

# So many of a column's different values must have the form.
SHARE_OF_VALUES = 0.5

_WHO = (
    "patient|pat|pt|person|subject|member|first|last|given|family|middle|maiden|full|sur|fore|nick|preferred|legal|"
    "kin|contact|mother|father|parent|spouse|guardian|doctor|dr|physician|surgeon|nurse|provider|attending|clinician"
)
_NUMBER = "(id|identifier|key|no|nr|nbr|num|number)"
_BY_NAME = {
    "a person's name": rf"^name( (first|last|given|family|text))?$|\b({_WHO}|f|l)( s)? ?name\b|^(first|last|maiden)$|"
    r"\b(initials|(vor|nach|achter|voor|efter|för)na(me|am|mn)|pr[ée]nom|apellidos?|next of kin|emergency contact)\b",
    "a phone number": rf"\b(((tele|cell|home|work) ?)?phone|telefon\w*|tel|fax)( {_NUMBER}| \d)?$|"
    rf"^(patient )?mobile {_NUMBER}$",
    "an e-mail address": r"\be ?mail( address| \d)?$",
    "an address": r"\b(address|addr|adresse|street|(zip|post|postal) ?(code)|zip|plz|latitude|longitude)\b",
    "a date of birth": r"\b(dob|birth ?(date|day)|date of birth)",
    "a number that identifies a person": r"\b(ssn|social security|personnummer|bsn|cpr (no|nr|number)|passport|iban|"
    rf"medical record|(nhs|national|insurance|policy|account|card|licen[cs]e|medicare|beneficiary) ?{_NUMBER})\b",
}
_BY_VALUE = {
    "an e-mail address": r"\S+@\S+\.\w+",
    "a number that identifies a person": r"\d{3}-\d\d-\d{4}|\d{6}(\d\d)?-\d{4}",
    "a phone number": r"(?!\d+\.\d+$)(\+\d[\d ()./-]{7,}|\(?\d{2,5}\)?[ ./-]{1,3}\d{3,4}[ ./-]?\d{3,4}|"
    r"0\d{9,10}|(\d\d ){4}\d\d)(x\d+)?",
    "an address": r"(?i)\d+\w? .*\b(st|street|rd|road|ave|avenue|lane|ln|drive|dr|way|blvd)\b.*|"
    r"\D+(stra(ß|ss)e|weg) \d+\w?",
    "a person's name": r"(Dr|Mr|Mrs|Ms|Miss|Prof)\.? \S.*|[A-Z][\w'-]+, ?[A-Z]\.( ?[A-Z]\.)?|[A-Z]\. ?[A-Z][a-z'-]{2,}",
}
# Enough common given names and surnames that a column of people has some.
_PEOPLE = re.compile(
    r"\b(ahmed|ali|alice|ana|andrew|ann|anna|anne|barbara|ben|bob|carlos|carol|charles|chris|daniel|david|elizabeth|emily|"
    r"emma|erik|eva|fatima|george|hans|helen|jack|james|jane|jean|jennifer|jessica|john|jose|joseph|juan|karen|laura|linda|"
    r"lisa|maria|marie|mark|mary|michael|mohamm[ae]d|olivia|patricia|paul|peter|richard|robert|sarah?|sofia|susan|thomas|"
    r"tom|wei|william|andersson|brown|chen|davis|garcia|johnson|jones|khan|kim|lee|lopez|martin|miller|müller|nguyen|"
    r"patel|rossi|schmidt|silva|singh|smith|taylor|wang|williams|wilson)\d*\b"
)
_PLACE = re.compile(r"\b(hospital|site|cent(er|re)|clinic|ward|unit|facility|county|city|region|score|class|stage)\b")
_PATIENT = re.compile(
    rf"\b(patient|pat|pt|person|u?subj(ect)?|participant|member|hospital) ?{_NUMBER}$|\b(mrn|empi)\b|medical record|"
    r"^(patient|person|subject|participant|pid|id)$"
)


def identifying(column: Column) -> str | None:
    """What it seems to hold, if that identifies a person. A yes or no, such as has_phone, identifies nobody."""
    name, texts = words(column.name), list(column.labels.values())[:500]
    if column.distinct <= 2:
        return None
    if found := next((what for what, pattern in _BY_NAME.items() if re.search(pattern, name)), None):
        return found
    if column.type == "date":
        return None
    for what, pattern in _BY_VALUE.items():
        if sum(bool(re.fullmatch(pattern, text)) for text in texts) > SHARE_OF_VALUES * len(texts):
            return what
    people = sum(bool(_PEOPLE.search(text.lower())) and len(text.split()) <= 4 for text in texts)
    return "a person's name" if people >= max(3, len(texts) / 5) and not _PLACE.search(name) else None


def looks_like_an_id(column: Column) -> bool:
    """Whether it is named like an id, or holds long whole numbers of nearly one length that are not round."""
    numbers = column.numbers.dropna()
    if column.is_named_like_an_id or (_is_named_like_a_patient(column) and column.distinct > 20):
        return True
    if column.type != "numeric" or (numbers % 1 != 0).any() or column.distinct < len(numbers) / 10:
        return False
    is_amount = LARGE_AMOUNT.search(column.name)
    return bool(not is_amount and numbers.quantile(0.02) >= 1e5 and (numbers % 10 == 0).mean() < 0.3)


def find_id(columns: Sequence[Column]) -> Column | None:
    """The id column. An encounter's number comes before a patient's, which later extracts may repeat."""
    unique = [c for c in columns if c.type == "unique" and c.is_named_like_an_id and not identifying(c)]
    return min(unique, key=lambda c: _is_named_like_a_patient(c) and c.name.lower() != "id", default=None)


def find_patient(columns: Sequence[Column]) -> Column | None:
    """The column that is named like a patient's number."""
    named = [c for c in columns if c.distinct > min(20, len(c.values) / 5) and _is_named_like_a_patient(c)]
    # The number of a hospital is not a patient's, but a "hospital number" is.
    named = [c for c in named if "hospital" not in c.name.lower() or c.distinct > c.values.count() / 5]
    return min(named, key=lambda column: (column.missing_share, column.name.lower() == "id"), default=None)


def _is_named_like_a_patient(column: Column) -> bool:
    return bool(_PATIENT.search(words(column.name)))
