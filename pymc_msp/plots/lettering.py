"""Names in any script: drawn in an installed font that has them, or replaced by what can be."""

import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import groupby

import matplotlib
from matplotlib import font_manager, ft2font
from matplotlib.text import Text

# Before it had this library, Matplotlib drew Arabic and Hebrew backwards and unjoined.
_RIGHT_TO_LEFT_WORKS = hasattr(ft2font, "__libraqm_version__")


@cache
def _characters(family: str) -> frozenset[int]:
    try:
        path = font_manager.findfont(
            font_manager.FontProperties(family=[family]), fallback_to_default=False
        )
        return frozenset(font_manager.get_font(path).get_charmap())
    except (ValueError, OSError, RuntimeError):
        return frozenset()


def _drawn(character: str, families: Sequence[str]) -> bool:
    if unicodedata.bidirectional(character) in ("R", "AL") and not _RIGHT_TO_LEFT_WORKS:
        return False
    return character.isascii() or any(ord(character) in _characters(name) for name in families)


def _families_for(text: str) -> list[str] | None:
    """The families in use, then the installed ones that `text` needs; None if those fall short."""
    families = list(matplotlib.rcParams["font.family"])
    # The font of last resort has a box for every character.
    fonts = font_manager.fontManager.ttflist
    installed = sorted({font.name for font in fonts if not font.name.startswith("Last Resort")})
    for character in dict.fromkeys(text):
        if not _drawn(character, families):
            family = next((name for name in installed if _drawn(character, [name])), None)
            if family is None:
                return None
            families.append(family)
    return families


def plain(text: object) -> str:
    """Text from the data, not read as mathematics, with "…" for what the fonts in use lack."""
    families = matplotlib.rcParams["font.family"]
    runs = groupby(str(text), lambda character: _drawn(character, families))
    return "".join("".join(run) if drawn else "…" for drawn, run in runs).replace("$", r"\$")


def letter(label: Text, *wordings: str) -> None:
    """Give `label` the first of the wordings that the installed fonts can draw."""
    for words in wordings:
        if families := _families_for(words):
            label.set(text=words.replace("$", r"\$"), fontfamily=families)
            return
    label.set_text(plain(wordings[-1]))
