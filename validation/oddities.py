"""How often a clean record of maxima is named as holding a wrong value.

Run ``python validation/oddities.py``. It takes a second.
"""

import numpy as np

from pymc_msp.data.oddities import suspects

SITES, YEARS = 4000, (20, 30, 60, 100)


def main() -> None:
    rng = np.random.default_rng(1)
    print("xi   ", *(f"{years:6}" for years in YEARS))
    for xi in (-0.2, 0.1, 0.2, 0.3):
        records = (40 + 13 * (rng.exponential(size=(n, SITES)) ** -xi - 1) / xi for n in YEARS)
        print(f"{xi:5}", *(f"{suspects(maxima)[0].any(0).mean():6.1%}" for maxima in records))


if __name__ == "__main__":
    main()
