"""The errors that a user can cause. Each message is one line that names the cause and the cure."""


class SigwatchError(Exception):
    """Base of every error that sigwatch raises on purpose."""


class InputError(SigwatchError, ValueError):
    """One recording or array cannot be used. Others may still be fine."""


class UsageError(SigwatchError, ValueError):
    """An argument, model, recipe, label table or configuration is wrong, so nothing can be done."""
