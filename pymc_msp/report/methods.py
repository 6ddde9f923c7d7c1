"""What the report ends with: its methods in a paragraph, their sources, and what made it."""

import hashlib
import platform
from collections.abc import Iterable
from datetime import date
from importlib import metadata
from pathlib import Path

from ..data.history import in_history
from ..data.thresholds import Largest, in_words
from ..prediction.margins import open_from
from .content import all_of, counted
from .level_section import source_of
from .study import Study
from .wording import families_in_words

_SOURCES = {
    "Coles 2001": "Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. "
    "Springer.",
    "Heffernan and Tawn 2004": "Heffernan, J. E. and Tawn, J. A. (2004). A conditional approach "
    "for multivariate extreme values. Journal of the Royal Statistical Society B 66, 497–546.",
    "Hosking and Wallis 1997": "Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency "
    "Analysis: An Approach Based on L-Moments. Cambridge University Press.",
    "Padoan, Ribatet and Sisson 2010": "Padoan, S. A., Ribatet, M. and Sisson, S. A. (2010). "
    "Likelihood-based inference for max-stable processes. Journal of the American Statistical "
    "Association 105, 263–277.",
    "Philip et al. 2020": "Philip, S. et al. (2020). A protocol for probabilistic extreme event "
    "attribution analyses. Advances in Statistical Climatology, Meteorology and Oceanography 6, "
    "177–203.",
    "Shang, Yan and Zhang 2015": "Shang, H., Yan, J. and Zhang, X. (2015). A two-step approach to "
    "model precipitation extremes in California based on max-stable and marginal point processes. "
    "Annals of Applied Statistics 9, 452–473.",
    "Wessel and Smith 1996": "Wessel, P. and Smith, W. H. F. (1996). A global, self-consistent, "
    "hierarchical, high-resolution shoreline database. Journal of Geophysical Research 101, "
    "8741–8743.",
}
_LIBRARIES = "pymc-msp", "pymc", "pytensor", "arviz", "numpy", "scipy", "xarray", "pandas", "numba"
_ERRORS = {
    "none": "",
    "jackknife": ", by a jackknife that leaves out each year in turn",
    "mancl-derouen": ", with Mancl and DeRouen's correction for short records",
    "kauermann-carroll": ", with Kauermann and Carroll's correction for short records",
}
_MOST_FILES = 12


def _margins(study: Study) -> list[str]:
    estimate, extreme = study.estimate, "minimum" if study.minima else "maximum"
    rule, design = estimate.threshold, estimate.margin_model.design
    how = f"to the yearly {extreme[:-2]}a"
    if rule is not None and rule != Largest(1):
        how = f"by a point-process likelihood to {in_words(rule)}"
    negated = ", after negating the values" if study.minima else ""
    sentences = [
        f"A generalised extreme-value distribution for each site's yearly {extreme} was fitted "
        f"{how}{negated} (Coles 2001).",
        f"Its location μ, scale σ and shape ξ follow {design.formulas.equations()}, where a term "
        "in (… | site) has a coefficient for each site.",
    ]
    if design.formulas.index_flood:
        sentences.append("This is an index-flood model (Hosking and Wallis 1997).")
    if old := int(in_history(study.fit.blocks).sum()):
        sentences.append(
            f"History adds {counted(old, 'site-year')}, each known to lie within bounds."
        )
    if "zero" in study.fit.blocks:
        sentences.append(
            "Each site has a chance of a zero year, and that law is of its other years."
        )
    if start := open_from(study.fit):
        sentences.append(
            f"Where ξ is negative, the tail above the {start:g}-year level is open: it follows the "
            "Gumbel tail of the same value and density, so that no value is impossible."
        )
    if study.priors:
        by = "a Laplace approximation" if study.draws.attrs.get("engine") == "laplace" else "NUTS"
        sentences.append(
            f"Hierarchical priors tie {all_of(study.priors)} together across the sites; the "
            f"posterior of the adjusted likelihood was sampled by {by}."
        )
    return sentences


def _dependence(study: Study) -> str:
    model, estimate = study.estimate.dependence_model, study.estimate
    when = "together with the margins" if estimate.simultaneous else "given the margins"
    chosen = ", chosen by CLIC and" if study.search or "family" in study.choices else ","
    return (
        f"The model of dependence between the sites' yearly extremes is "
        f"{families_in_words(repr(model.family))}{chosen} fitted {when} by a likelihood over "
        f"{counted(len(model.pairs), 'pair')} of sites (Padoan, Ribatet and Sisson 2010)."
    )


def methods_of(study: Study) -> tuple[list[str], list[str]]:
    """The paragraphs, and the works that they cite."""
    estimate, years = study.estimate, study.record["block"].values
    sentences = [
        f"The analysis used pymc-msp {metadata.version('pymc-msp')}, which follows Shang, Yan and "
        f"Zhang (2015), on {counted(len(study.names), 'site')} and {counted(len(years), 'year')} "
        f"({years[0]} to {years[-1]}).",
        *(_margins(study) if estimate.margins else ()),
        *([_dependence(study)] if estimate.dependence else ()),
        f"Errors take whole years as the independent replicates{_ERRORS[estimate.correction]}, so "
        "they allow for storms that reach several sites or last several days.",
        f"The 95% intervals come from {source_of(study)}.",
    ]
    if study.events:
        sentences.append(
            "Dependence within one event follows the model of Heffernan and Tawn (2004)."
        )
    if study.climates:
        sentences.append(
            "Attribution sets the fitted laws of two climates side by side (Philip et al. 2020)."
        )
    paragraphs = [" ".join(sentences)]
    if study.mapped and "lon" in study.fit.blocks.coords:
        paragraphs.append(
            "The maps' coasts, rivers and borders are GSHHG's (Wessel and Smith 1996), and their "
            "towns are from GeoNames (geonames.org, CC BY 4.0)."
        )
    text = " ".join(paragraphs).replace("(", "").replace(")", "")
    return paragraphs, [reference for name, reference in _SOURCES.items() if name in text]


def fingerprints(files: Iterable[Path]) -> list[str]:
    """Each file's SHA-256, as sha256sum prints it; of many files, one sum of those lines."""
    lines = []
    for path in files:
        with path.open("rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path}")
    if len(lines) <= _MOST_FILES:
        return lines
    whole = hashlib.sha256("".join(f"{line}\n" for line in lines).encode(errors="replace"))
    return [f"{whole.hexdigest()}  (of the list of sums of {len(lines):,} files)"]


def record_of(origin: dict[str, list[str]]) -> dict[str, list[str]]:
    """`origin` says what was asked, and of which files."""
    versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    software = ", ".join([*versions, f"Python {platform.python_version()}"])
    return {n: v for n, v in origin.items() if v} | {
        "Versions": [software],
        "Date": [str(date.today())],
    }
