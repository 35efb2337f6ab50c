"""The blanks in a sentence about one decision. ``_report/blanks.py`` fills them."""

LIMIT, RISK, RISK_OF_LIMIT, BOUND = (f"\1{name}\1" for name in ("limit", "risk", "risk_of_limit", "bound"))
LABEL, COMPETING_RISKS = (f"\1{name}\1" for name in ("label", "competing_risks"))
