"""The errors and warnings that users are meant to read. Each names a cause and a remedy."""


class LadenError(Exception):
    """Base of the errors that the command line prints as one line, without a traceback."""


class InputError(LadenError, ValueError):
    """A setting, an array or a file cannot be used."""


class UnstableMeshError(InputError):
    """The known equation's scheme is unstable on the mesh."""


class ConvergenceError(LadenError, RuntimeError):
    """A solver did not reach a solution."""


class LadenWarning(UserWarning):
    """A result was produced, but deserves doubt."""
