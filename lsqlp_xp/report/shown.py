"""`Shown`: a result that prints as a `Digest`, in a terminal and in a notebook."""

from abc import abstractmethod

from .wording import Digest


class Shown:
    @abstractmethod
    def _digest(self) -> Digest: ...

    def __repr__(self) -> str:
        from .terminal import as_text, show_digest

        return as_text(show_digest, self._digest())

    def _repr_html_(self) -> str:
        from .templates import render

        return render("solution.html", **vars(self._digest()))
