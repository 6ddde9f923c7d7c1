"""Every code block of the manual runs, or a comment above it names what it needs."""

import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from matplotlib import pyplot

import pymc_msp as msp
from manual.notebooks import ROOT, every_notebook
from pymc_msp.cli import main
from pymc_msp.cli.arguments import build_parser
from pymc_msp.demo import demo_network

FENCE = re.compile(r"(?:<!-- needs: (\S[^\n]*) -->\s*)?^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
# Pages with these words sample, resample, start other processes or draw a whole report.
LONG = re.compile(
    r"\.sample\(|\.bootstrap\(|--report|write_report|search_dependence|python -m|fit_grid|priors="
)


@dataclass(frozen=True)
class Block:
    needs: str
    language: str
    code: str


def blocks_of(text):
    return [Block(needs, language, code) for needs, language, code in FENCE.findall(text)]


PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [*sorted(ROOT.glob("docs/**/*.md")), ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
} | {
    f"{notebook.name}.ipynb": "\n".join(cell.source for cell in notebook.cells if not cell.is_code)
    for notebook in every_notebook()
}


def runnable(page):
    return [b for b in blocks_of(PAGES[page]) if not b.needs and b.language != "text"]


def commands(block):
    lines = block.code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """The names and the files that the manual's examples take as given."""
    names, folder = {}, tmp_path_factory.mktemp("manual")
    exec(blocks_of(PAGES["docs/index.md"].split("## Names in the examples")[1])[0].code, names)
    daily, soi, _ = demo_network()
    long = daily.to_pandas().rename_axis("date").stack().rename("rain (mm)")
    long.to_csv(folder / "daily.csv")
    daily["site"].to_dataframe()[["x", "y", "elevation_m"]].to_csv(folder / "stations.csv")
    soi.rename_axis("date").to_csv(folder / "soi.csv")
    msp.demo_blocks()["maxima"].to_pandas().rename_axis("year").to_csv(folder / "maxima.csv")
    return names, folder


def run_command(words):
    if words[0] == "pymc-msp":
        assert main([*words[1:], "--quiet"]) == 0
        return
    # Targets and studies take up to hours, and have tests of their own: see that they would start.
    trial = {
        "make": ["make", "--dry-run", *words[1:]],
        "pytest": [sys.executable, "-m", *words, "--collect-only"],
        "python": [sys.executable, *words[1:], "--help"],
    }[words[0]]
    done = subprocess.run(trial, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def with_marks(page):
    slow = any(LONG.search(b.code) for b in runnable(page) if not b.code.startswith("make"))
    return pytest.param(page, marks=[pytest.mark.slow] if slow else [])


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if runnable(page)])
def test_a_pages_blocks_run(page, start, tmp_path, monkeypatch):
    names = {"__name__": __name__} if page == "README.md" else start[0] | {"__name__": __name__}
    for file in start[1].iterdir():
        Path(tmp_path, file.name).symlink_to(file)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TQDM_MININTERVAL", "15")
    for block in runnable(page):
        if block.language == "python":
            exec(compile(block.code, page, "exec"), names)
            pyplot.close("all")
        else:
            for words in commands(block):
                run_command(words)


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_of_a_kind_that_runs_or_says_what_it_needs(page):
    blocks = blocks_of(PAGES[page])
    assert 2 * len(blocks) == len(re.findall(r"^ *```", PAGES[page], re.M))
    for block in blocks:
        assert block.needs or block.language in ("python", "sh", "text"), block.code
        if block.language == "python":
            compile(block.code, page, "exec")
            assert set(re.findall(r"\bmsp\.(\w+)", block.code)) <= set(msp.__all__)
        for words in commands(block) if block.language == "sh" else ():
            if words[0] == "pymc-msp":
                build_parser().parse_args(words[1:])
