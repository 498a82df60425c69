"""Exceptions that no built-in class stands for."""


class PathError(ValueError, RuntimeError):
    """A given path is not valid. NumPy raises one class or the other, by the kind of fault."""
