import math

import numpy as np
import pytest
from scipy.stats import qmc

from jaxcs import InputError
from jaxcs.batch.space import Space
from jaxcs.expressions import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*pi/3", 2 * math.pi / 3),
        ("2*\u03c0/3", 2 * math.pi / 3),
        ("2\u03c0/3 \u2212 1", 2 * math.pi / 3 - 1),
        ("-2^2 + 2^-1", -3.5),
        ("2^3^2", 512),
        ("1e-3\u00d710\u00b2", 0.1),
        ("max(sqrt(4), 007) % 4", 3),
    ],
)
def test_expressions(text, value):
    assert Expression(text).number() == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "1/0",
        "__import__('os')",
        "pi.real",
        "[1]",
        "1 if 1 else 2",
        "0,5",
        "1 2",
        "",
        "1#2",
        "1j",
        "sin(1,2)",
        "(" * 400 + "1" + ")" * 400,
        "1+" * 900 + "1",
        "-" * 900 + "1",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        Expression(text).number()


def test_grids_formulas_and_helpers():
    space = Space(
        {"a": "0:k:3", "lambda": [1, 2], "c": "a*lambda+d", "k": 4}, dict.fromkeys(["a", "lambda", "c"]) | {"d": 0.5}
    )
    assert space.sizes == {"a": 3, "lambda": 2} and space.dims_of("c") == ("a", "lambda")
    assert space.at(np.arange(6))["c"].tolist() == [0.5, 0.5, 2.5, 4.5, 4.5, 8.5]


def test_samples_are_scipys_sobol_points_in_any_order():
    space = Space({"a": (0, 1), "b": "2:4", "c": "0:1:2"}, dict.fromkeys("abc"), 1024, seed=3)
    order = np.random.default_rng(0).permutation(1024)
    found = space.at(order + 1024)
    assert (
        np.array_equal(np.c_[found["a"], found["b"] / 2 - 1], qmc.Sobol(2, rng=3).random(1024)[order])
        and (found["c"] == 1).all()
    )


@pytest.mark.parametrize(
    "value", ["1:0", "0:1:0", "0:1:2.5", "0:1:2:3", "0:1:1e12", math.nan, [], True, None, "a", "0:a:3"]
)
def test_bad_values(value):
    with pytest.raises(InputError):
        Space({"a": value}, {"a": None})
