"""What the paper's approximate simulator does to the efficiency of ξ.

    python -m validation.truncation [--replicates 1000]

Each replicate of the study's strong geometric Gaussian cell with 20 blocks and 25 sites is fitted
twice: from exact fields, and from the same storms as SpatialExtremes would have truncated them.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import pymc_msp as msp
from examples.simulation_study import design
from examples.simulation_study.replicate import PAPER, RULES
from examples.simulation_study.twin_fields import twin_fields

CELL = design.Cell("strong", 20, 25, design.TRUNCATED_FAMILY)


def shape_errors(replicate: int) -> list[list[float]]:
    """The errors of ξ: (exact or truncated, two-step or M1)."""
    rng, rows = CELL.stream(replicate), []
    xy = design.draw_sites(CELL.sites, rng)
    for fields in twin_fields(xy, CELL.truth["theta"], design.VARIANCE, CELL.n * design.DAYS, rng):
        blocks = design.as_blocks(CELL, xy, fields / design.DAYS)
        fits = (
            msp.fit_margins(blocks, **design.FORMULAS, **RULES[PAPER]),
            msp.fit_pairwise(blocks, CELL.model(), **design.FORMULAS),
        )
        rows.append([f.params["xi_Intercept"].item() - CELL.truth["xi_Intercept"] for f in fits])
    return rows


def figures(errors: np.ndarray) -> dict[str, float]:
    squares, bias = (errors**2).mean(0), errors.mean(0)[:, 0]
    exact, truncated = 100 * squares[:, 0] / squares[:, 1]
    return {
        "Efficiency with exact fields": exact,
        "Its change by truncation": truncated - exact,
        "Change of the two-step ξ": bias[1] - bias[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    count = parser.parse_args().replicates
    errors = np.array(Parallel(-1)(delayed(shape_errors)(k) for k in range(count)))
    resampled = [figures(e) for e in np.random.default_rng(0).choice(errors, (1000, count))]
    for name, value in figures(errors).items():
        print(f"{name}: {value:.3g} ± {np.std([row[name] for row in resampled]):.2g}")


if __name__ == "__main__":
    main()
