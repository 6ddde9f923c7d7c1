"""Run the study, or the part of it that is not yet saved, and write its tables."""

import argparse
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd

from . import tables
from .design import ALL, CENTRAL, T_PROCESS, TABLE_1, TRUNCATED, Cell
from .levels import level_efficiency
from .plot import plot_beside_paper
from .replicate import DEFAULT, PAPER
from .runner import run

PARTS = {
    "all": ALL,
    "table1": TABLE_1,
    "central": CENTRAL,
    "t-process": T_PROCESS,
    "truncated": [TRUNCATED],
}
QUICK = [cell for cell in CENTRAL + T_PROCESS if cell.dependence == "moderate"]


def chosen_cells(text: str) -> list[Cell]:
    """A named part of the study, or the cells whose names match a pattern."""
    cells = PARTS.get(text) or [cell for cell in ALL if fnmatch(cell.name, text)]
    if not cells:
        raise argparse.ArgumentTypeError(
            f"{text!r} is none of {', '.join(PARTS)}, and matches no cell like {ALL[0].name}"
        )
    return cells


def report(study: tables.Study, output: Path, paper: pd.DataFrame | None) -> None:
    """Write the tables, keeping other cells' rows, and with the paper's values the plot."""
    exact = {cell: records for cell, records in study.items() if cell in TABLE_1}
    misspecified = {cell: records for cell, records in study.items() if cell not in TABLE_1}
    results = {
        "study_accuracy": tables.accuracy(study),
        "study_failures": tables.failures(study),
        "study_levels": level_efficiency(study),
    }
    if exact:
        results["table1"] = tables.efficiency(exact, PAPER)
    if any(cell in CENTRAL + T_PROCESS for cell in study):
        results["study_default_rule"] = tables.efficiency(study, DEFAULT)
    if misspecified:
        results["study_misspecified"] = tables.efficiency(misspecified, PAPER)
    output.mkdir(parents=True, exist_ok=True)
    for name, table in results.items():
        path = output / f"{name}.csv"
        results[name] = tables.updated(pd.read_csv(path), table) if path.exists() else table
        results[name].to_csv(path, index=False, float_format="%.4g")
    print(results["study_failures"].groupby("method")[["replicates", "failed", "cautioned"]].sum())
    if exact and paper is not None:
        both = tables.beside_paper(results["table1"], paper)
        plot_beside_paper(both).savefig(output / "table1.png", dpi=110)
        gap = both["difference"].abs().median()
        print(f"Median absolute difference from the paper: {gap:.1f} points in {len(both)} entries")
        print("The largest mean differences, in Monte Carlo errors of both studies:")
        print(tables.disagreements(both).head().round(1).to_string())
    print(f"Tables are in {output}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m examples.simulation_study", description=__doc__)
    add = parser.add_argument
    words = f"{', '.join(PARTS)}, or a pattern like 'weak-20-*'; central has 50 blocks and 25 sites"
    add("--cells", type=chosen_cells, default="all", help=words)
    add("--replicates", type=int, help="per cell (default 1000); 0 only rewrites the tables")
    add("--quick", action="store_true", help="6 replicates of one cell for each process")
    add("--workers", type=int, default=-1, help="processes (default: one for each core)")
    add("--folder", type=Path, default=Path("build/study"), help="where replicates are kept")
    add("--output", type=Path, help="where tables go (default: tables, in the folder)")
    add("--paper", type=Path, help="the paper's Table 1, laid out like table1.csv, to plot against")
    options = parser.parse_args(arguments)
    cells, replicates = (QUICK, 6) if options.quick else (options.cells, 1000)
    replicates = replicates if options.replicates is None else options.replicates
    if replicates < 0 or options.workers == 0:
        parser.error("--replicates must be 0 or more, and --workers must not be 0")
    if options.paper and not options.paper.is_file():
        parser.error(f"--paper: there is no file {options.paper}")
    paper = pd.read_csv(options.paper) if options.paper else None

    run(cells, replicates, options.folder, options.workers)
    study = tables.load(options.folder, cells)
    if not study:
        parser.error(f"{options.folder} holds no replicates of these cells; ask for some")
    report(study, options.output or options.folder / "tables", paper)


if __name__ == "__main__":
    main()
