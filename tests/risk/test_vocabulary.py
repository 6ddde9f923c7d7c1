"""The questions share their words, and the released spellings still work."""

import inspect
import re

import numpy as np
import pytest

import pymc_msp as msp

AT, PAIR, FOUR = {"soi": 0}, ["SIM01", "SIM02"], ["SIM01", "SIM02", "SIM03", "SIM04"]
QUESTIONS = [
    function
    for function in (getattr(msp, name) for name in msp.__all__)
    if inspect.isfunction(function)
    and function.__module__.split(".")[1] in ("risk", "climate", "prediction")
    and function is not msp.fit_durations
]
#: The arguments that a release took by position, and those that it took only by name.
RELEASED = {
    "attribution": ("fit sites event factual counterfactual draws", "extent points simulations"),
    "concurrence_probability": ("fit site draws", "sites points"),
    "conditional_level": ("fit site probability at draws", "given points simulations"),
    "design_level": ("fit probability at sites draws", "extent points simulations"),
    "design_probability": ("fit level at sites draws", "extent points simulations"),
    "exceedance_count": ("fit period at draws", "sites level fixed_levels at_least points"),
    "exceedance_probability": ("fit sites level at draws", "event given points simulations"),
    "interval": ("result coverage", "level"),
    "joint_return_level": ("fit sites period at draws", "event points simulations"),
    "profile_interval": ("fit period at coverage", "level sites adjust"),
    "return_level": ("fit period at draws", "sites points random_seed"),
    "return_level_contours": ("fit sites period at draws", "points simulations"),
    "return_period": ("fit sites level at draws", "event points simulations"),
    "simulate": ("fit n at draws", "given daily sites points random_seed"),
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_keep_their_places(name):
    by_place, by_name = (words.split() for words in RELEASED[name])
    bound = inspect.signature(getattr(msp, name)).bind(*by_place, **{n: n for n in by_name})
    assert all(argument == value for argument, value in bound.arguments.items())


def test_released_spellings_give_the_same_results(demo_fit):
    for ask in msp.joint_return_level, msp.exceedance_probability, msp.return_period:
        old = ask(demo_fit, PAIR, 60, AT, event="any")
        assert old.identical(ask(demo_fit, PAIR, 60, AT, extent="any"))
        assert old != ask(demo_fit, PAIR, 60, AT)
        assert (old.attrs["event"], old.attrs["within"]) == ("any", "season")
    levels = msp.return_level(demo_fit, 50, AT, demo_fit.normal_draws(20, random_seed=1))
    assert msp.interval(levels, level=0.5).identical(msp.interval(levels, coverage=0.5))
    ends = msp.profile_interval(demo_fit, 50, AT, level=0.5, sites="SIM01")
    assert ends.identical(msp.profile_interval(demo_fit, 50, AT, 0.5, sites="SIM01"))
    with pytest.raises(msp.InputError, match="another name for extent"):
        msp.return_period(demo_fit, PAIR, 60, AT, extent="each", event="any")


def test_an_extent_may_be_a_number_of_sites(demo_fit):
    options = {"at": AT, "sites": FOUR, "simulations": 4000, "random_seed": 1}
    level = msp.joint_return_level(demo_fit, period=10, extent=3, **options).item()
    maxima = msp.simulate(demo_fit, 20_000, AT, sites=FOUR, random_seed=2).values
    assert np.mean((maxima > level).sum(1) >= 3) == pytest.approx(0.1, rel=0.08)
    assert msp.return_period(demo_fit, level=level, extent=3, **options) == pytest.approx(10, 0.03)


@pytest.mark.parametrize("function", QUESTIONS, ids=lambda function: function.__name__)
def test_help_is_short_and_whole(function):
    signature, text = inspect.signature(function), inspect.getdoc(function)
    assert len(str(signature)) < 600
    described = re.findall(r"^([\w, ]+?)(?: : .*)?\n    \S", text.split("Returns\n--")[0], re.M)
    assert set(", ".join(described).split(", ")) == set(signature.parameters)
    assert "Returns\n--" in text
    if "simulations" in signature.parameters and function is not msp.return_level_contours:
        assert "progressbar" in signature.parameters
