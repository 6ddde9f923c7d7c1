"""The library's names and messages, for a reader who has no Python."""

import re

_FAMILIES = {
    "BrownResnick": "Brown–Resnick",
    "GeometricGaussian": "geometric Gaussian",
    "ExtremalT": "extremal t",
    "Schlather": "Schlather",
    "Smith": "Smith",
}
_FAMILY = re.compile(rf"\b({'|'.join(_FAMILIES)})\(([^()]*)\)")
# What was asked for, and a limit that is a model too. The report has them with its data and model.
_NO_ACTION = re.compile(
    r"Dropped \d+ of \d+ sites with fewer than (min_blocks=|--min-blocks )(?!1 )"
    r"|One part of the mixture fits as well as any mixture"
    r"|\w+ came to its bound, [^ ]+, and is held there\. It has no standard error, [^.]*\.$"
)


def needs_action(warning: str) -> bool:
    return not _NO_ACTION.match(warning)


def families_in_words(text: str) -> str:
    """Such as "inverted Brown–Resnick [smoothness 1]" for Inverted(BrownResnick(smoothness=1))."""

    def named(found: re.Match[str]) -> str:
        settings = found[2].replace("'", "").replace("=", " ").replace(",", ";")
        return _FAMILIES[found[1]] + (f" [{settings}]" if settings else "")

    text = re.sub(r"\bInverted\(([^()]*)\)", r"inverted \1", _FAMILY.sub(named, text))
    return re.sub(r"\bMaxMixture\(([^(),]*), ([^()]*)\)", r"a max-mixture of \1 and \2", text)
