"""Seeded fuzzing of formulas and saved specifications. test_formulas.py runs it under caps."""

import copy
import json
import random
import sys
import warnings
from collections import Counter
from pathlib import Path

import h5py

import pymc_msp as msp
from pymc_msp.fits import storage

MARK = "canary"
ATOMS = [
    *["soi", "x", "`x`", "zone", "day", "2", "0", "0.5", "9**9**9", "1e308", "10**7", "'a'", "None"]
    * 2,
    *["[1, 2]", "np", "np.pi", "x.T", "x[0]", "`", "'`'", '"', "\\", "lambda: 0", "(y := 1)", "é"],
    f"open('{MARK}', 'w')",
    f"__import__('{MARK}')",
    rf"('\\', '\x60+open(\x22{MARK}\x22)+\x60')",
    f"""center(x, '"]+open("{MARK}")+["')""",
]
CALLS = "I C log np.exp power where center scale poly bs cr cc s eval".split()  # noqa: SIM905
VALUES = [
    None,
    True,
    -1,
    0,
    3,
    10**30,
    1e308,
    float("nan"),
    "",
    MARK,
    f"os.{MARK}",
    [],
    {},
    [[1]],
    {"rule": "Peaks"},
    "pairwise",
    "margins",
]
rng = random.Random(11)


def expression(depth):
    if not depth or rng.random() < 0.4:
        return rng.choice(ATOMS if rng.random() < 0.5 else ["soi", "x", "2"])
    if rng.random() < 0.5:
        sign = rng.choice(["+", "-", "*", "/", "**", "%", "==", "<", "<<", "&", "@"])
        return f"({expression(depth - 1)} {sign} {expression(depth - 1)})"
    second = rng.choice(["", "", ", ", ", df=", ", degree=", ", k="])
    return (
        f"{rng.choice(CALLS)}({expression(depth - 1)}{second and second + expression(depth - 1)})"
    )


def formula():
    terms = [
        rng.choice(["I({})", "{{{}}}", "{}", "(I({}) | site)"]).format(expression(2))
        for _ in range(rng.randint(1, 2))
    ]
    return rng.choice([" + ", " + ", ":", "*", "**", "/", " - "]).join(terms)


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node[:2]):
            yield from places(child, (*path, key))


def mutated(spec):
    spec = copy.deepcopy(spec)
    part = rng.choice(list(spec))
    *parents, last = rng.choice(list(places(spec[part], (part,))))
    node = spec
    for key in parents:
        node = node[key]
    if rng.random() < 0.15:
        del node[last]
    else:
        node[last] = (
            formula()
            if "formulas" in parents
            else rng.choice([*VALUES, copy.deepcopy(spec["family"])])
        )
    return json.dumps(spec)


def outcome(work, what):
    try:
        repr(work())
    except (msp.InputError, msp.ConvergenceError):
        return "refused"
    except BaseException:
        print(what, file=sys.stderr)
        raise
    return "done"


def main():
    warnings.simplefilter("ignore")
    blocks = msp.demo_blocks().isel(site=slice(0, 5), block=slice(0, 20))
    blocks = blocks.assign_coords(zone=("site", list("aabbb")))
    margins = msp.fit_margins(blocks, "center(soi) + zone", xi="1", threshold=msp.Peaks(0.95))
    family = msp.Inverted(msp.BrownResnick(smoothness=1))
    msp.fit_dependence(margins, family).save("fit.nc")
    with storage.opened(Path("fit.nc")) as tree:
        text, groups = storage._contents(tree, Path("fit.nc"))
    effects = []

    def watch(event, arguments):
        acts = event in ("open", "import", "os.system", "subprocess.Popen")
        if acts and MARK in str(arguments[0]):
            effects.append(event)

    sys.addaudithook(watch)
    counts, before = Counter(), blocks.copy(deep=True)
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 300):
        mu = formula()
        counts["formula " + outcome(lambda mu=mu: msp.fit_margins(blocks, mu, "1", "1"), mu)] += 1
        if rng.random() < 0.6:
            changed = mutated(json.loads(text))
            with h5py.File("fit.nc", "r+") as file:
                file["specification"][()] = changed
                file.attrs["checksum"] = storage._checksum(groups, changed, storage.FORMAT_VERSION)
            counts["file " + outcome(lambda: msp.load("fit.nc"), changed)] += 1
    effects += [path.name for path in Path().iterdir() if path.name != "fit.nc"]
    effects += [] if blocks.identical(before) else ["the blocks changed"]
    print(json.dumps({**counts, "side effects": effects}))


if __name__ == "__main__":
    main()
