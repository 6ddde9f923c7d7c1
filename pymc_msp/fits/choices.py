"""What the package chose for a fit, in words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..estimation.estimate import Estimate
from ..estimation.step_one import MarginsEstimate


def respecified(estimate: Estimate, **changes: Any) -> Estimate:
    """With changes to the margins' specification that leave the estimates as they are."""
    if estimate.first_step:
        change: dict[str, Any] = {"first": respecified(estimate.first_step, **changes)}
    else:
        assert estimate.specification is not None
        change = {"asked": replace(estimate.specification, **changes)}
    return replace(estimate, **change)


def choices_of(estimate: Estimate) -> dict[str, str]:
    """By the argument that would state each. Those that the user has since changed are left out."""
    first = estimate.marginal
    if not isinstance(first, MarginsEstimate):
        return {}
    made: Mapping[str, str] = first.asked.choices
    family = (
        estimate.dependence.family.with_settings(dict.fromkeys(estimate.held))
        if estimate.dependence
        else "no "
    )
    holds = {
        "family": made.get("family", "").startswith(f"{family}"),
        "tail": ("open" in made.get("tail", "")) == (first.asked.open_from is not None),
        "correction": estimate.correction == "jackknife",
    }
    threshold = (
        {"threshold": first.reason.split(" took ", 1)[-1].rstrip(".")} if first.reason else {}
    )
    return threshold | {name: words for name, words in made.items() if holds.get(name, True)}
