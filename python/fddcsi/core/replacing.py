"""Makes `dataclasses.replace` work out again the defaults that depend on other arguments."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
Arguments = dict[str, Any]


def with_derived_defaults(
    *names: str, still_given: Callable[[Arguments, Arguments], Arguments]
) -> Callable[[Class], Class]:
    """Decorates a dataclass whose keywords `names` default to something that the others decide.

    `replace` hands every field back to the constructor, where an old default would pass for the
    caller's choice. So these stop being fields, and the field `_given` holds those of them that
    were chosen. `still_given(given, changes)` drops the choices that a change overrules.
    """

    def decorate(cls: Any) -> Any:
        construct = cls.__init__

        @wraps(construct)
        def remember(self: Any, *, _given: Arguments | None = None, **changes: Any) -> None:
            arguments = still_given(_given or {}, changes) | changes
            construct(self, **arguments)
            vars(self)["_given"] = {
                name: copy.copy(arguments[name])
                for name in names
                if arguments.get(name) is not None
            }

        cls.__init__ = remember
        for name in names:
            del cls.__dataclass_fields__[name]
        return cls

    return decorate
