"""A name for a block's files that replaces no earlier run's."""

import itertools
import logging
import os
from collections.abc import Callable

from ..files.output import holds_data


def unused_name(name: str, files: Callable[[str], list[str]], numbered: bool) -> str:
    """`name`, or if any of its `files` exists, the first free one of name-2, name-3 and so on."""
    taken = next(filter(holds_data, files(name)), None)
    if taken is None:
        return name
    if not numbered:
        raise FileExistsError(
            f"{taken} exists; choose another name, replace it with overwrite=True, or keep both "
            "with numbered=True"
        )
    names = (f"{name}-{number}" for number in itertools.count(2))
    free = next(each for each in names if not any(map(os.path.lexists, files(each))))
    logging.getLogger("fddcsi").warning(
        "fddcsi: %s exists, so this run goes to %s", taken, files(free)[0]
    )
    return free
