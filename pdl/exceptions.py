"""Named errors. The command line prints these as one message, with no traceback."""


class PdlError(Exception):
    """A failure that the product understands and can explain."""


class InputError(PdlError):
    """A file or argument is wrong. The message names the file, the field and the fix."""


class LogRejected(InputError):
    """A log is unfit to learn from. The log itself is left as it was."""


class NonFiniteError(PdlError):
    """The safety filter met a NaN or an infinity, so it has no safe input to give."""


class NotCompilable(PdlError):
    """No compiled tick can be built for this controller on this machine."""


class InfeasibleWarning(RuntimeWarning):
    """No input within the limits met every constraint; the least-violating one was returned."""
