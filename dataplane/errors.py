"""Errors of a router and of the machine that it runs on."""


class RequirementError(RuntimeError):
    """The machine lacks a privilege, tool or kernel feature. The message is one line, with the cure."""


class MalformedError(ValueError):
    """A message from the network cannot be used."""
