"""Which checks suit a fit, and running them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.thresholds import Largest
from ..errors import ConvergenceError, InputError
from . import dependence_checks, margin_checks
from .content import JOINT_AGREES, MARGINS_AGREE, Finding, Section
from .later_section import LATER_HOLD, later_section
from .pooling_section import sampling_check
from .sharing import shared_out
from .study import Study

Check = Callable[[Study], Section]


def _margin_checks(study: Study) -> dict[str, Check]:
    estimate = study.estimate
    found: dict[str, Check] = {
        "exceedance counts": margin_checks.counts_section,
        "single sites": margin_checks.sites_section,
        "each site's distribution": margin_checks.ks_section,
    }
    if estimate.margin_model.design.formulas.mu_link == "log" and len(study.names) > 1:
        found["homogeneity"] = margin_checks.homogeneity_section
    if margin_checks.chose_its_threshold(study):
        found["the threshold"] = margin_checks.choice_section
    elif not estimate.simultaneous and estimate.threshold != Largest(1):
        found["clustering"] = margin_checks.clusters_section
        found["the threshold"] = margin_checks.threshold_section
    return found


def _joint_checks(study: Study) -> dict[str, Check]:
    found: dict[str, Check] = {
        "joint exceedances": dependence_checks.joint_section,
        "pairs of sites": dependence_checks.pairs_section,
        "groups of sites": dependence_checks.groups_section,
    }
    if "daily" in study.fit.blocks and "ranked" not in study.fit.blocks.attrs:
        found["the timing of maxima"] = dependence_checks.timing_section
    return found


def _switched_off(_: Study) -> Section:
    text = "The checks were switched off: nothing here shows that the model fits."
    return Section("Checks", [], [Finding("note", text)])


def _attempted(topic: str, name: str, check: Check, study: Study) -> Section:
    """A check that the data cannot bear says so, and does not cost the rest of the page."""
    try:
        return replace(check(study), topic=topic)
    except (InputError, ConvergenceError) as error:
        text = f"The check of {name} could not be made. {error}"
        return Section(f"The check of {name}", [], [Finding("note", text)], topic=topic)


def checks_of(study: Study, wanted: bool, workers: int) -> tuple[list[Section], list[Section]]:
    """The sections that judge the levels, and those that judge the joint risk."""
    plan: dict[str, dict[str, Check]] = {}
    off: dict[str, Check] = {"": _switched_off}
    if study.estimate.margins:
        plan[MARGINS_AGREE] = _margin_checks(study) if wanted else off
        if wanted or study.later is not False:
            plan[LATER_HOLD] = {"later years": later_section}
        if study.draws.attrs.get("method") == "posterior":
            plan["Can the posterior draws be relied on?"] = {"the sampler": sampling_check}
    if study.estimate.dependence:
        plan[JOINT_AGREES] = _joint_checks(study) if wanted else off
    rows = [(topic, name, check) for topic, some in plan.items() for name, check in some.items()]
    # Each has random numbers of its own, so the results do not depend on the workers.
    seeds = study.rng.integers(2**63, size=len(rows))
    tasks = [
        partial(
            _attempted, *row, replace(study, rng=rng, progressbar=study.progressbar and workers < 2)
        )
        for row, rng in zip(rows, map(np.random.default_rng, seeds), strict=True)
    ]
    # The long ones are last on the page, and should start first.
    found = shared_out(tasks[::-1], workers if wanted else 1, "Checks", study.progressbar)[::-1]
    joint = [section for section in found if section.topic == JOINT_AGREES]
    return [section for section in found if section not in joint], joint
