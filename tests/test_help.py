"""`help()` is readable, and what the manual uses is exported."""

import inspect
import re
from pathlib import Path

from gnuradio import fddcsi

DOCS = Path(__file__).parent.parent / "docs"
FRAMEWORK = {"work", "general_work", "forecast", "start", "stop", "on_pdu", "on_idle"}


def public_callables():
    for name in fddcsi.__all__:
        thing = getattr(fddcsi, name)
        if callable(thing):
            yield name, thing
        for member in dir(thing) if inspect.isclass(thing) else ():
            method = getattr(thing, member, None)
            is_ours = (getattr(method, "__module__", None) or "").startswith(fddcsi.__name__)
            if (
                is_ours
                and inspect.isroutine(method)
                and member[0] != "_"
                and member not in FRAMEWORK
            ):
                yield f"{name}.{member}", method


def test_everything_public_says_what_it_is():
    # A dataclass without a docstring gets its signature for one.
    texts = {name: inspect.getdoc(thing) or f"{name}(" for name, thing in public_callables()}
    assert [name for name, text in texts.items() if text.startswith(f"{name}(")] == []


def test_no_signature_spells_out_numpys_types():
    """`from __future__ import annotations` keeps `ArrayLike` from taking 350 characters."""
    spelt_out = [
        name
        for name, thing in public_callables()
        if inspect.isfunction(function := thing.__init__ if inspect.isclass(thing) else thing)
        or inspect.ismethod(function)
        if re.search(r"numpy\.(_typing|ndarray\[)", str(inspect.signature(function)))
    ]
    assert spelt_out == []


def test_what_the_manual_uses_is_exported():
    text = "".join(page.read_text() for page in DOCS.rglob("*.md"))
    code = "".join(re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL))
    used = set(re.findall(r"(?<![\w.])fddcsi\.(\w+)\b(?!\.)", code))
    assert len(used) > 20 and used - set(fddcsi.__all__) == set()
