"""The formulas and links of a marginal model, as the user stated them."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ..errors import InputError
from .formulas import Terms, split_formula
from .parametrisation import LOCATION, SCALING, Parametrisation

_BY_SITE = "(1 | site)"
_SITE_INTERCEPT = re.compile(r"\(\s*1\s*\|\s*site\s*\)")
# "0" and "1" are formulas: no term, and an intercept.
_NUMBER = re.compile(r"\s*[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Formulas:
    """What the user wrote for the three GEV parameters, and for their common scaling."""

    mu: str
    sigma: str
    xi: str  # a decimal number fixes the shape
    sigma_link: str
    scaling: str | None = None
    mu_link: str = "identity"

    def __post_init__(self) -> None:
        for text in self.texts:
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"A formula is text such as '(1 + soi | site)'; got {text!r}.")
        for name, link in ("sigma_link", self.sigma_link), ("mu_link", self.mu_link):
            if link not in ("log", "identity"):
                raise InputError(f"{name} must be 'log' or 'identity'; got {link!r}.")

    @classmethod
    def asked(
        cls,
        mu: str | None = None,
        sigma: str | None = None,
        xi: str | float | None = None,
        sigma_link: str = "log",
        scaling: str | None = None,
        mu_link: str = "identity",
    ) -> "Formulas":
        """From the arguments of `fit_margins`, with its defaults."""
        if isinstance(scaling, str) and _SITE_INTERCEPT.fullmatch(scaling.strip()):
            # The index flood is μ's site intercept, under another name.
            mu = None if _SITE_INTERCEPT.fullmatch(str(mu).strip()) else mu
        regional = "|" not in str(mu) and _SITE_INTERCEPT.search(str(scaling))
        default = "1" if regional else _BY_SITE
        mu, sigma, shape = (default if f is None else f for f in (mu, sigma, _shape_as_text(xi)))
        given = cls(mu, sigma, shape, sigma_link, scaling, mu_link)
        logged = replace(given, mu_link="log")
        return logged if logged.index_flood else given

    @property
    def texts(self) -> tuple[str, ...]:
        return self.mu, self.sigma, self.xi, *(() if self.scaling is None else (self.scaling,))

    @property
    def prefixes(self) -> tuple[str, ...]:
        location = "log_mu" if self.mu_link == "log" else "mu"
        scale = "log_sigma" if self.sigma_link == "log" else "sigma"
        return (location, scale, "xi", "scaling")[: len(self.texts)]

    @property
    def fixed_shape(self) -> float | None:
        return float(self.xi) if _NUMBER.fullmatch(self.xi) else None

    @property
    def split(self) -> list[tuple[Terms, Terms]]:
        """The regional and the site terms of each predictor."""
        free = self if self.fixed_shape is None else replace(self, xi="0")
        return [split_formula(text) for text in free.texts]

    @property
    def terms(self) -> list[Terms]:
        return [terms for both in self.split for terms in both]

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates and station columns that the formulas use."""
        return tuple(dict.fromkeys(name for terms in self.terms for name in terms.variables))

    @property
    def index_flood(self) -> bool:
        """Whether each site has a factor of its own on μ and σ, which is then its μ."""
        if self.scaling is None or self.mu_link != "log":
            return False
        written = [term.strip() for term in split_formula(self.scaling)[1].text.split("+")]
        return "1" in written and "1" not in map(str, split_formula(self.mu)[1].spec)

    def keeps_intercept(self, target: int, by_site: bool) -> bool:
        """A constant factor can be in μ or in the scaling, but not in both."""
        if self.index_flood:
            return target != LOCATION and (by_site or target != SCALING)
        return target != SCALING

    def link(self, sign: int) -> Parametrisation:
        scaled, shape = self.scaling is not None, self.fixed_shape or 0.0
        return Parametrisation(self.sigma_link, scaled, self.mu_link, sign, shape)

    def equations(self) -> str:
        """The formulas in a line, as "mu ~ 1; log_sigma ~ 1; xi ~ 1"."""
        lines = [f"{name} ~ {text}" for name, text in zip(self.prefixes, self.texts, strict=True)]
        if self.fixed_shape is not None:
            lines[2] = f"xi = {self.xi}"
        return "; ".join(lines)


def _shape_as_text(given: Any) -> Any:
    """A number as the text that fixes the shape; anything else as it is."""
    typed = isinstance(given, str) and _NUMBER.fullmatch(given)
    if not (typed or isinstance(given, Real)):
        return given
    if not -1 < (xi := float(given)) < 1:
        raise InputError(
            f"xi={xi:g} would fix the shape at that value, which must lie between −1 and 1. To "
            "estimate one shape for all sites, write the formula in quotes: xi='1'."
        )
    return repr(xi) if xi else "0"
