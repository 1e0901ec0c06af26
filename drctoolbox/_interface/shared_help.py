"""A parameter that several functions have is described once. The others refer to it, and get its text on import."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Mapping

# A docstring refers to another by a line such as ":param cov: As in `drh2syn`."
_REFERENCE = re.compile(r"^(?P<indent> *):param (?P<name>\w+): As in `(?P<owner>\w+)`\.$", re.MULTILINE)


def fill_in_references(namespace: Mapping[str, object]) -> None:
    """Replace every reference in the docstrings of these functions, so that the help of each is complete."""

    def description(reference: re.Match[str]) -> str:
        owner = inspect.getdoc(namespace[reference["owner"]]) or ""
        # A description goes on for as long as its lines are indented.
        (text,) = re.findall(rf"^:param {reference['name']}: .*(?:\n .*)*", owner, re.MULTILINE)
        return textwrap.indent(text, reference["indent"])

    for function in namespace.values():
        if inspect.isfunction(function) and function.__doc__:
            function.__doc__ = _REFERENCE.sub(description, function.__doc__)
