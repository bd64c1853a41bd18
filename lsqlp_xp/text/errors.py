"""The classes of the errors and warnings that reach users."""


class FormatError(ValueError):
    """A file that cannot be read as a model. The message names the file and the place."""

    line = 0


class ModelWarning(UserWarning):
    """A remark on how a file was read. A reading that is in doubt is a `FormatError`."""


class EngineError(ValueError, RuntimeError):
    """The engine or device that was asked for cannot run here."""


class KernelError(RuntimeError):
    """A kernel does not compile, or gives wrong answers, on this GPU."""


class DeviceWarning(UserWarning):
    """A faster device or engine is installed, or could be, but is not being used."""


class StoreError(ValueError, OSError):
    """A store cannot be read, written or used as asked."""


class BuilderError(ValueError):
    """The builder raised, or gave a model that cannot stand for the nominal one."""


class MissingExtra(ImportError):
    """An optional dependency is not installed."""
