"""Summaries of saved replicates: bias, errors, coverage, efficiency and failures."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from .design import ALL, PARAMETERS, Cell
from .replicate import CORRECTIONS, M1
from .runner import Record, saved

CELL = ["dependence", "n", "sites", "family"]
Study = dict[Cell, list[Record]]


def load(folder: Path, cells: Sequence[Cell]) -> Study:
    """The replicates of each cell that has any."""
    return {cell: list(found.values()) for cell in cells if (found := saved(folder, cell))}


def _by_method(study: Study) -> Iterable[tuple[Cell, str, list[dict[str, Any]]]]:
    for cell, records in study.items():
        for method in records[0]["fits"]:
            yield cell, method, [record["fits"][method] for record in records]


def estimates(records: list[Record], method: str) -> pd.DataFrame:
    """A method's estimates (replicate, parameter); a failed fit has no row."""
    fits = {record["replicate"]: record["fits"][method] for record in records}
    rows = {number: fit["estimate"] for number, fit in fits.items() if fit["converged"]}
    return pd.DataFrame(list(rows.values()), list(rows), PARAMETERS, dtype=float)


def relative_efficiency(errors: pd.DataFrame, m1_errors: pd.DataFrame) -> pd.DataFrame:
    """100 · MSE / MSE of M1 for each column, over the replicates in which both fits converged.

    The Monte Carlo error is by the delta method, which allows for the two sharing their data.
    """
    ours, theirs = (e**2 for e in errors.align(m1_errors, join="inner"))
    ratio = ours.mean() / theirs.mean()
    columns = {
        "relative_efficiency_percent": 100 * ratio,
        "replicates": len(ours),
        "monte_carlo_se": 100 * (ours - ratio * theirs).sem() / theirs.mean(),
    }
    return pd.DataFrame(columns).rename_axis("parameter").reset_index()


def labelled(tables: dict[Cell, pd.DataFrame]) -> pd.DataFrame:
    """The cells' tables as one, with the cell in the first columns."""
    whole = pd.concat([table.assign(**asdict(c)) for c, table in tables.items()], ignore_index=True)
    return whole[[*CELL, *whole.columns.drop(CELL)]]


def updated(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The rows of `new`, with those of `old` for other cells, in the design's order."""
    order = pd.MultiIndex.from_tuples(map(astuple, ALL))

    def place(table: pd.DataFrame) -> np.ndarray:
        return order.get_indexer(pd.MultiIndex.from_frame(table[CELL]))

    whole = pd.concat([old[~np.isin(place(old), place(new))], new])
    return whole.iloc[np.argsort(place(whole), kind="stable")]


def efficiency(study: Study, method: str) -> pd.DataFrame:
    """The paper's Table 1 for one two-step method, in the cells that ran it."""
    return labelled(
        {
            cell: relative_efficiency(
                *(estimates(records, m) - pd.Series(cell.truth) for m in (method, M1))
            )
            for cell, records in study.items()
            if method in records[0]["fits"]
        }
    )


def _accuracy(cell: Cell, method: str, fits: list[dict[str, Any]]) -> pd.DataFrame:
    truth = np.array([cell.truth[name] for name in PARAMETERS])
    error = pd.DataFrame([fit["estimate"] for fit in fits], columns=PARAMETERS) - truth
    table = pd.DataFrame(
        {"method": method, "fits": len(fits), "bias": error.mean(), "sd": error.std()}
    )
    for correction in (c for c in CORRECTIONS if c in fits[0]):
        se, lower, upper = (
            pd.DataFrame([fit[correction][key] for fit in fits], columns=PARAMETERS)
            for key in ("se", "lower", "upper")
        )
        suffix = "" if correction == "none" else "_" + correction.replace("-", "_")
        table[f"mean_se{suffix}"] = se.mean()
        # A fit that gave no interval counts as a miss.
        table[f"coverage{suffix}"] = 100 * ((lower <= truth) & (truth <= upper)).mean()
        symmetric = error["theta"].abs() <= norm.ppf(0.975) * se["theta"]
        table.loc["theta", f"coverage_unlogged{suffix}"] = 100 * symmetric.mean()
    return table.rename_axis("parameter").reset_index()


def accuracy(study: Study) -> pd.DataFrame:
    """Bias, spread, mean standard error, and the coverage (%) of 95% intervals.

    `coverage` is that of `Fit.summary`, whose interval for θ is on the log scale;
    `coverage_unlogged` is that of θ ± 1.96 se.
    """
    parts = (
        labelled({cell: _accuracy(cell, method, good)})
        for cell, method, fits in _by_method(study)
        if (good := [fit for fit in fits if fit["converged"]])
    )
    return pd.concat(parts, ignore_index=True)


def failures(study: Study) -> pd.DataFrame:
    """How many fits failed, and how many converged with a caution."""
    return pd.DataFrame(
        asdict(cell)
        | {
            "method": method,
            "replicates": len(fits),
            "failed": sum(not fit["converged"] for fit in fits),
            "cautioned": sum(fit["converged"] and bool(fit["notes"]) for fit in fits),
        }
        for cell, method, fits in _by_method(study)
    )


def beside_paper(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """An efficiency table with the paper's value, and ours less the paper's."""
    paper = paper.rename(columns={"relative_efficiency_percent": "paper"})
    both = ours.merge(paper, on=[*CELL, "parameter"], validate="one_to_one")
    return both.assign(difference=both["relative_efficiency_percent"] - both["paper"])


def disagreements(both: pd.DataFrame) -> pd.DataFrame:
    """Mean differences over sizes, from `beside_paper`, the least likely by chance first.

    The paper gives no Monte Carlo errors: they are taken as ours, scaled to its 1,000 replicates.
    """
    variance = both["monte_carlo_se"] ** 2 * (1 + both["replicates"] / 1000)
    groups = both.assign(variance=variance).groupby(["family", "dependence", "parameter"])
    table = groups[["relative_efficiency_percent", "paper", "difference"]].mean()
    table["se"] = np.sqrt(groups["variance"].sum()) / groups.size()
    return table.assign(z=table["difference"] / table["se"]).sort_values("z", key=abs)[::-1]
