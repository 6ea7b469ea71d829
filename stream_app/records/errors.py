"""The errors that input can cause. They import nothing, so that the command line starts at once."""


class InputError(ValueError):
    """Input or settings that cannot be used. The message names the cause, and a command exits 2 with it."""


class DamagedFileError(InputError):
    """A file that is cut short, broken or past a limit. In a folder it costs only itself."""


class StateVersionError(InputError):
    """Stored state that a later release wrote. Nothing can go on, since that release would find it changed."""


class DamagedValueError(ValueError):
    """A stored value that no release can read. It concerns one user alone."""


class RecordError(InputError):
    """One bad record. It is set aside with its reason, and stops nothing.

    `reason` is one of `records.rejected.Reason`. `detail` never holds a position, so it is safe to log.
    """

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
