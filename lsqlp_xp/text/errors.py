"""The classes of the errors and warnings that reach users."""


class FormatError(ValueError):
    """A file cannot be read as a model. The message names the file and the place in it."""

    # This is the number of the line at fault, or 0 if the error is not about one line.
    line = 0


class ModelWarning(UserWarning):
    """A file was read in a way that the user should know of.

    A file whose meaning is in doubt raises `FormatError` instead.
    """


class EngineError(ValueError, RuntimeError):
    """The engine or device that was asked for cannot run here."""


class KernelError(RuntimeError):
    """A kernel does not compile, or gives wrong answers, on this GPU."""


class DeviceWarning(UserWarning):
    """A faster device or engine is installed, or could be, but is not being used."""


class StoreError(ValueError, OSError):
    """A store cannot be read, written or used as asked."""


class BuilderError(ValueError):
    """The function that builds a model from parameters failed.

    Either it raised an exception, or its model cannot serve as a copy of the nominal one.
    """


class MissingExtra(ImportError):
    """An optional dependency is not installed."""
