"""The words that begin a section. Most of them may also be the name of a variable."""

from collections.abc import Container

from .lexicon import COMPARISONS, Label
from .words import Words

_SPELLINGS = {
    "rows": ["subject to", "such that", "st", "s.t.", "st.", "s.t", "constraints"],
    "lazy rows": ["lazy constraints"],
    "cuts": ["user cuts"],
    "bounds": ["bounds", "bound"],
    "integers": ["general", "generals", "gen", "integer", "integers", "int"],
    "binaries": ["binary", "binaries", "bin"],
    "semi-continuous variables": ["semi-continuous", "semi", "semis"],
    "special ordered sets": ["sos"],
    "general constraints": ["general constraints", "gencons"],
    "piecewise-linear terms": ["pwlobj", "pwl"],
    "end": ["end"],
}
_SECTIONS = {word: section for section, words in _SPELLINGS.items() for word in words}
FIRST_WORDS = {word.split()[0] + colon for word in _SECTIONS for colon in ("", ":")}
_LISTS_AT_THE_MARGIN = ("PuLP", "CBC")  # writers that do not indent their integer variables


def section_at(words: Words, columns: Container[str], current: str = "") -> tuple[str, int] | None:
    """The section that begins at the current token, and how many tokens its heading has."""
    token = words.peek()
    if not isinstance(token, str) or token.lower() not in FIRST_WORDS:
        return None
    following = words.line[words.at + 1]
    if section := _SECTIONS.get(f"{token} {following}".lower().removesuffix(":")):
        return section, 2
    section = _SECTIONS.get(token.lower().removesuffix(":"))
    if section is None or following in COMPARISONS or str(following).lower() == "free":
        return None
    if isinstance(token, Label):
        is_heading = following is None or (section, current) == ("rows", "objective")
        return (section, 1) if is_heading and not words.lexicon.writer.name else None
    ahead = words.line[words.at + 1 : words.at + 4]
    is_in_label = following != ":" and any(isinstance(own, Label) for own in ahead)
    if is_in_label and section != "rows":  # as in "end stock:"
        return None
    if following in ("+", "-", "*") and (token in columns or section not in ("rows", "bounds")):
        return None
    if token in columns and (
        words.at
        or words.text[0].isspace()
        or (
            current in ("integers", "binaries")
            and words.lexicon.writer.name in _LISTS_AT_THE_MARGIN
        )
    ):
        return None
    return section, 1 + (following == ":")
