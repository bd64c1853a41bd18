"""A base class that makes a result print itself in a terminal and in a notebook.

Rich and Jinja are imported only when a result is shown, which keeps the package quick to import.
"""

from abc import abstractmethod

from .digest import Digest


class DisplayedResult:
    """A result whose `repr` and whose HTML in a notebook are both made from its `_digest`."""

    @abstractmethod
    def _digest(self) -> Digest:
        """Returns the lines and the table that describe this result."""

    def __repr__(self) -> str:
        from .console import as_text, show_digest

        return as_text(show_digest, self._digest())

    def _repr_html_(self) -> str:
        from .notebook import digest_as_html

        return digest_as_html(self._digest())
