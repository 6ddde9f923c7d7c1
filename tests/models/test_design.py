import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.models.design import Design, Formulas


@pytest.mark.parametrize(
    ("mu", "by_site", "regional"),
    [
        ("1 + x + elevation_m", [], ["Intercept", "x", "elevation_m"]),
        ("(1 + soi | site)", ["Intercept", "soi"], []),
        ("(soi|site)", ["Intercept", "soi"], []),
        ("1 + soi + (1 | site)", ["Intercept"], ["soi"]),
        ("x + (0 + soi | site) + y", ["soi"], ["Intercept", "x", "y"]),
        ("(1 | site) + (0 + soi | site)", ["Intercept", "soi"], []),
        ("0 + soi:x + np.log(elevation_m)", [], ["np.log(elevation_m)", "soi:x"]),
    ],
)
def test_formulas_name_their_coefficients(demo_blocks, mu, by_site, regional):
    design = Design.build(demo_blocks, Formulas(mu, "1", "1", "identity"))
    assert design.per_site == len(by_site)
    names = [f"mu_{name}" for name in by_site + regional]
    assert list(design.names) == [*names, "sigma_Intercept", "xi_Intercept"]


def test_stateful_terms_are_replayed_at_new_values(demo_blocks):
    blocks = demo_blocks.assign_coords(zone=("site", ["coast", "hill"] * 8))
    design = Design.build(blocks, Formulas("center(soi) + zone", "1", "1", "log"))
    got = design.columns_at({"soi": np.array([2.0]), "zone": np.array(["hill"])}, (1,))
    assert got[0, :3] == pytest.approx([1, 2 - float(blocks["soi"].mean()), 1])
    with pytest.raises(msp.InputError, match="never saw: moor"):
        design.columns_at({"soi": np.array([2.0]), "zone": np.array(["moor"])}, (1,))


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        ("1 + enso", "'enso'.*Available.*soi"),
        ("1 + soi + I(2 * soi)", r"mu_I\(2 \* soi\) is collinear with mu_Intercept, mu_soi"),
        ("x + (1 | site)", "mu_x is collinear with mu_Intercept"),
        ("(1 + x | site)", "mu_x is collinear with mu_Intercept"),
        ("soi + (soi | site)", "soi is both a regional and a site term"),
        ("(1 | block)", r"\(terms \| site\)"),
        ("y ~ soi", "right-hand side"),
        ("1 + (soi", "Cannot read"),
        ("np.log(soi)", r"np.log\(soi\).*not finite"),
        ("print(soi)", "may use arithmetic"),
        ("{soi.values}", "may use arithmetic"),
        ("0", "need a term"),
        (1, "A formula is text"),
    ],
)
def test_bad_formulas_are_named(demo_blocks, mu, message):
    with pytest.raises(msp.InputError, match=message):
        msp.fit_margins(demo_blocks, mu=mu)


def test_a_missing_covariate_names_its_block_or_site(demo_blocks):
    gappy = demo_blocks.assign(soi=demo_blocks["soi"].where(demo_blocks["block"] != 1984))
    with pytest.raises(msp.InputError, match="'soi' is missing for blocks 1984"):
        msp.fit_margins(gappy, mu="soi")
    gappy = demo_blocks.assign_coords(x=demo_blocks["x"].where(demo_blocks["site"] != "SIM03"))
    with pytest.raises(msp.InputError, match="'x' is missing for sites SIM03"):
        msp.fit_margins(gappy, mu="x")
    with pytest.raises(msp.InputError, match="SIM03 have no x or y"):
        msp.fit_dependence(msp.fit_margins(gappy), msp.Smith())
