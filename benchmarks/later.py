"""The recommended analysis and its validations on California, warm, beside one plain fit."""

import warnings

import pymc_msp as msp
from validation.later import real_blocks

from .measure import timed


def main() -> None:
    warnings.simplefilter("ignore", msp.MspWarning)
    blocks = real_blocks("california", "Dec-Mar")
    fit = msp.fit_network(blocks)
    margins = msp.fit_margins(blocks, xi="1", threshold="auto")
    priors = dict.fromkeys(["mu_Intercept", "log_sigma_Intercept"], msp.Spatial())
    msp.validate(margins, "site", priors, folds=2, n=200)
    plain = timed(lambda: msp.fit_dependence(msp.fit_margins(blocks), msp.BrownResnick()), 5)[0]
    for title, work in {
        "fit_network": lambda: msp.fit_network(blocks),
        "validate, later years": lambda: msp.validate(fit),
        "validate, ten folds of sites, Spatial": lambda: msp.validate(margins, "site", priors),
    }.items():
        seconds, threads, _ = timed(work)
        ratio = f"{seconds / plain:5.0f} × a plain two-step fit"
        print(f"{title:40} {seconds:6.1f} s on {threads:.1f} threads {ratio}")


if __name__ == "__main__":
    main()
