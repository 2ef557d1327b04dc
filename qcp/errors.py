"""The errors and the warning that qcp raises on purpose."""


class InputError(ValueError):
    """Input that qcp cannot use. The message says what came, what was expected and what to do."""


class NumericalError(RuntimeError):
    """A solver or a synthesis that missed its accuracy, so that no number can be given."""


class QcpWarning(UserWarning):
    """A result that stands, with a caveat: a rounded input, or a solver short of its target."""
