"""The words by which a table says what a row or a column holds.

Most of the patterns are matched against a name that `cells.plain` has put in lower case and freed
of punctuation.
"""

import re

from .cells import plain
from .numbers import CURRENCY

# Each way to write a comparison maps to "<=", ">=" or "=".
COMPARISONS = dict.fromkeys(("<=", "=<", "<", "≤", "⩽", "≦", "atmost"), "<=")
COMPARISONS |= dict.fromkeys((">=", "=>", ">", "≥", "⩾", "≧", "atleast"), ">=")
COMPARISONS |= dict.fromkeys(("=", "=="), "=")
DASHES = ("-", "–", "—")
NO_LIMIT = ("", *DASHES, "none")
# These name a lower limit, an upper limit, a right side and a left side.
LOWER = re.compile(r"(min|minimum|lower|lb|at least)( (bound|limit|required|amount|level)s?)?")
UPPER = re.compile(r"(max|maximum|upper|ub|at most)( (bound|limit|allowed|amount|level)s?)?")
SIDE = re.compile(r"rhs|right( hand)? side|limit|requirement|required|available|capacity|b")
LEFT_SIDE = re.compile(r"lhs|left( hand)? side|sumproduct")
# These name a total: SUM alone, TOTAL also beside another word, and MAY_BE_TOTAL only perhaps.
SUM = re.compile(r"((sub|grand) ?)?totals?|sum|summe|gesamt|totaa?le?|suma|somme")
TOTAL = re.compile(rf"{SUM.pattern}|totals? \w+|\w+ totals?")
MAY_BE_TOTAL = re.compile(
    rf"{TOTAL.pattern}|activity|value|actual|result|consumption|calculated|computed|current|plan"
    r"|amount|intake|average|avg|mean|median|overall|all( \w+)?"
    r"|(\w+ )?(use|usage|used|utili[sz]ed|needed"
    r"|achieved|supplied|provided|delivered|consumed|spent|shipped|received)"
)
_ROW_NUMBER = re.compile(r"(\w+ )?(id|no|nr|number|code)|index|row|obs|sku|unnamed 0")
_OBJECTIVES = re.compile(
    r"\b(costs?|expenses?|profits?|revenues?|margins?|contributions?|income|m(in|ax)imi[sz]e"
    r"|objective|obj|prices?)\b"
)
# These names of an objective settle its sense, even with a unit of money after them.
_PLAIN_SENSE = re.compile(r"(cost|profit)s?|(minimi[sz]e|maximi[sz]e)\b.*")
_MONEY_UNIT = re.compile(rf"[(\[]{CURRENCY.pattern}(/\w+| per \w+)?[)\]]\s*$")


def comparison(cell: str) -> str | None:
    """Returns "<=", ">=" or "=" if the cell holds a comparison, and otherwise None."""
    return COMPARISONS.get("".join(cell.casefold().split()).lstrip("'"))


def is_objective(name: str) -> bool:
    """Returns whether a name holds a word that suggests an objective, such as cost or profit."""
    return bool(_OBJECTIVES.search(plain(name)))


def is_row_number(header: str) -> bool:
    """Returns whether a column of this name may only number or identify the rows."""
    words = plain(re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", header))  # PlotID is two words.
    return header.endswith("#") or bool(_ROW_NUMBER.fullmatch(words))


def is_maximized_by_name(name: str) -> bool | None:
    """Returns whether an objective of this name is maximised, or None if the name leaves it open.

    Only a plain cost or profit says, since "cost savings" and "lost profit" go the other way.
    """
    word = _PLAIN_SENSE.fullmatch(_MONEY_UNIT.sub("", name).strip(" :").casefold())
    return word[0].startswith(("profit", "max")) if word else None
