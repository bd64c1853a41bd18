"""Recognises the programs whose MPS files do not mean what the usual reading says.

GLPK writes no sense, and gives the objective's constant the other sign. PuLP writes the sense in a
comment, and PuLP 4 also negates the costs. OR-Tools lists unused columns under BOUNDS alone.
"""

import re
from dataclasses import dataclass

# PuLP 4 writes 5.000000000000e0 and 5.000000000000e-1, where PuLP 3 writes e+00 and e-01.
_PULP_EXPONENT = re.compile(rb"\d\.\d{12}e(?:(?P<four>\d+|-\d)|(?P<three>\+\d+|-0\d)|-\d+)(?!\S)")


@dataclass
class Dialect:
    """What a file has shown of the program that wrote it.

    `writer` is the program that the first comments name, and `line` is that comment's line.
    `pulp_maximizes` records PuLP's comment for a maximisation. `pulp_version` is then "three" or
    "four", or "unknown" while every exponent fits both, or empty while no number is in PuLP's form.
    """

    writer: str = ""
    line: int = 0
    pulp_maximizes: bool = False
    pulp_version: str = ""

    def read_comment(self, comment: bytes, line: int) -> None:
        """Takes a comment from the top of the file, in capitals and without its blanks."""
        if comment in (b"*SENSE:MAXIMIZE", b"*SENSE:MAXIMISE"):
            self.writer = "PuLP"
            self.pulp_maximizes = True
        elif comment in (b"*FORMAT:FREEMPS", b"*FORMAT:FIXEDMPS"):
            self.writer = "GLPK"
        elif comment.startswith(b"*GENERATEDBYMPMODELPROTOEXPORTER"):
            self.writer = "OR-Tools"
        else:
            return
        self.line = line

    def read_exponents(self, text: bytes) -> None:
        """Looks in a line for a number whose exponent shows which version of PuLP wrote it."""
        if self.pulp_version in ("", "unknown"):
            for number in _PULP_EXPONENT.finditer(text):
                self.pulp_version = number.lastgroup or self.pulp_version or "unknown"
