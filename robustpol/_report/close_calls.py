"""The report's tables of how many recommendations are clear, and how many are close calls."""

from robustpol._report.blocks import Table
from robustpol._report.disclosure import Disclosure

WITHHELD = "No recommendation: close call"


def clarity_table(shown: Disclosure, unit: str, options: list[tuple[str, int, int]], withheld: int) -> Table:
    """Clear advice and close calls, by option.

    ``options`` is (name, recommendations, clear ones). ``withheld`` counts the close calls that got none.
    """

    def row(name: str, whole: int, clear: int) -> list[str]:
        # Two shares of rounded counts need not add up to 100%, so the second is what the first leaves.
        share, rest = shown.share(clear, whole), shown.share(whole - clear, whole)
        if share[0].isdigit():
            rest = f"{100 - int(share.removesuffix('%'))}%"
        return [name, shown.count(whole), share, rest]

    rows = [row(*option) for option in options if option[1]]
    if withheld:
        rows.append([WITHHELD, shown.count(withheld), "", "all"])
    if len(rows) > 1:
        rows.append(row("All of these", withheld + sum(o[1] for o in options), sum(o[2] for o in options)))
    return Table(["Recommendation", unit, "Clear", "Close call"], rows)
