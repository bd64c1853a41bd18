"""Recognises the headings of the sections of an LP file, most of which may also name a variable."""

from collections.abc import Container

from .cursor import Cursor
from .lexicon import COMPARISONS, Label

_SPELLINGS = {
    "rows": ["subject to", "such that", "st", "s.t.", "st.", "s.t", "constraints"],
    "lazy rows": ["lazy constraints"],
    "cuts": ["user cuts"],
    "bounds": ["bounds", "bound"],
    "integers": ["general", "generals", "gen", "integer", "integers", "int", "integer variables"],
    "binaries": ["binary", "binaries", "bin", "binary variables"],
    "semi-continuous variables": ["semi-continuous", "semi", "semis"],
    "special ordered sets": ["sos"],
    "general constraints": ["general constraints", "gencons"],
    "piecewise-linear terms": ["pwlobj", "pwl"],
    "end": ["end"],
}
_SECTIONS = {word: section for section, cursor in _SPELLINGS.items() for word in cursor}
# A heading begins with one of these words.
FIRST_WORDS = {word.split()[0] + colon for word in _SECTIONS for colon in ("", ":")}
_LISTS_AT_THE_MARGIN = ("PuLP", "CBC")  # These do not indent their lists of integer variables.


def section_at(
    cursor: Cursor, columns: Container[str], current: str = ""
) -> tuple[str, int] | None:
    """Returns the section that begins at the cursor and the length of its heading in tokens.

    The result is None if no section begins there. `columns` are the variables so far, and `current`
    is the section that is being read.
    """
    token = cursor.peek()
    if not isinstance(token, str) or token.lower() not in FIRST_WORDS:
        return None
    following = cursor.line[cursor.at + 1]
    if section := _SECTIONS.get(f"{token} {following}".lower().removesuffix(":")):
        return section, 2
    section = _SECTIONS.get(token.lower().removesuffix(":"))
    if section is None or following in COMPARISONS or str(following).lower() == "free":
        return None
    if isinstance(token, Label):
        is_heading = following is None or (section, current) == ("rows", "objective")
        return (section, 1) if is_heading and not cursor.lexicon.writer.name else None
    ahead = cursor.line[cursor.at + 1 : cursor.at + 4]
    is_in_label = following != ":" and any(isinstance(later, Label) for later in ahead)
    if is_in_label and section != "rows":  # The word begins a label, as in "end stock:".
        return None
    if following in ("+", "-", "*") and (token in columns or section not in ("rows", "bounds")):
        return None
    # A variable's name is a heading only where it stands at the margin.
    if token in columns and (
        cursor.at
        or cursor.text[0].isspace()
        or (
            current in ("integers", "binaries")
            and cursor.lexicon.writer.name in _LISTS_AT_THE_MARGIN
        )
    ):
        return None
    return section, 1 + (following == ":")
