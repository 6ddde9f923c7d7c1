"""Every public parameter and result has its description. It needs the `docs` extra."""

import inspect
import re

import pytest

import pymc_msp as msp

pytestmark = pytest.mark.notebook


def public():
    """Functions, classes and their methods, by the names that users write."""
    for prefix, module in (("", msp), ("checks.", msp.checks), ("plots.", msp.plots)):
        for name in module.__all__:
            found = getattr(module, name)
            if callable(found) and not (inspect.isclass(found) and issubclass(found, Exception)):
                yield prefix + name, found
                members = vars(found).items() if inspect.isclass(found) else ()
                for key, member in members:
                    if not key.startswith("_") and inspect.isfunction(member):
                        yield f"{name}.{key}", member


def lacking(found):
    from numpydoc.docscrape import NumpyDocString

    text, signature = NumpyDocString(inspect.getdoc(found) or ""), inspect.signature(found)
    entries = [*text["Parameters"], *text["Attributes"], *text["Other Parameters"]]
    described = {
        w for e in entries if "".join(e.desc) for w in re.findall(r"\w+", e.name or e.type)
    }
    absent = [n for n in signature.parameters if n not in {*described, "self"} and n[0] != "_"]
    gives = inspect.isfunction(found) and signature.return_annotation not in (None, "None")
    if gives and not any("".join(entry.desc) for entry in text["Returns"]):
        absent.append("the result")
    return absent


def test_nothing_public_lacks_its_description():
    assert {name: gaps for name, found in public() if (gaps := lacking(found))} == {}


def test_a_gap_is_noticed():
    def function(a, b) -> int:
        """Sum.

        Parameters
        ----------
        a : int
            One term.
        b : int
        """

    assert lacking(function) == ["b", "the result"]
