"""`Shown`: a result that prints as a `Digest`, in a terminal and in a notebook."""

from abc import abstractmethod

from .digest import Digest


class Shown:
    @abstractmethod
    def _digest(self) -> Digest: ...

    def __repr__(self) -> str:
        from .console import as_text, show_digest

        return as_text(show_digest, self._digest())

    def _repr_html_(self) -> str:
        from .notebook import digest_as_html

        return digest_as_html(**vars(self._digest()))
