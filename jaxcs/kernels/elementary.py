"""Elementary functions as polynomials, which vectorize, in place of calls to a library.

For the sine and cosine the argument is reduced to r = x / 2pi - round(x / 2pi), in turns. With z = r * r,
cos = 1 + z C(z) and sin = r (1/4 - z) S(z), which are exact at the zeros of the sine. The coefficients come from
Remez exchange on 0 <= z <= 1/4. The exponential and the logarithm are series, after taking out a power of two.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

COSINE = (
    1.0,
    -19.739208802178695,
    64.9393940226641,
    -85.45681720641112,
    60.24464136243602,
    -26.426256602133193,
    7.903534218340733,
    -1.7143743483770966,
    0.28192618291329846,
    -0.03614087757304494,
    0.0033618882338688643,
)
SINE = (
    25.132741228718263,
    -64.83584404670083,
    67.07762091531009,
    -38.512955264700246,
    14.182952856354339,
    -3.646734713598584,
    0.6926751771278121,
    -0.10078049812175432,
    0.010610073396244911,
)
_COSINE_32 = (1.0, -19.73904962795552, 64.9302791252693, -85.2868525859576, 58.8525494843941, -21.162601643312)
_SINE_32 = (25.132730267998692, -64.83464820805321, 67.04296401415257, -38.11513530552857, 12.212168602593868)
_LN2_HIGH = 0.693359375  # Has few bits, so that its multiples are exact.
_LN2_LOW = -2.121944400546905827679e-4


def _polynomial(coefficients: Sequence[Any], z: Array) -> Array:
    value = coefficients[-1] * z + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * z + coefficient
    return value


def _nearest(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _turns(x: ArrayLike) -> Array:
    turns = jnp.asarray(x) * (0.5 / math.pi)
    return turns - _nearest(turns)


@jax.custom_jvp
@jax.jit
def _cosine(x: ArrayLike) -> Array:
    r = _turns(x)
    return _polynomial(COSINE if r.dtype.itemsize == 8 else _COSINE_32, r * r)


@jax.custom_jvp
@jax.jit
def _sine(x: ArrayLike) -> Array:
    r = _turns(x)
    return r * (0.25 - r * r) * _polynomial(SINE if r.dtype.itemsize == 8 else _SINE_32, r * r)


_cosine.defjvps(lambda tangent, _, x: -_sine(x) * tangent)
_sine.defjvps(lambda tangent, _, x: _cosine(x) * tangent)


def cos(x: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """The cosine as a minimax polynomial, within 2e-15 + 2e-16 |x| in float64.

    It takes a dozen multiply-adds and can be differentiated to any order. The fast kernels use it for `jnp.cos` too.

    >>> round(float(jaxcs.cos(1.0)), 5)
    0.5403
    """
    return _cosine(x)


def sin(x: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """The sine as a minimax polynomial, with the error and the cost of `cos`.

    >>> round(float(jaxcs.sin(1.0)), 4)
    0.8415
    """
    return _sine(x)


def _bits(dtype: Any) -> tuple[Any, int, int]:
    """The integer type of a float's size, the length of its mantissa, and the bias of its exponent."""
    info = jnp.finfo(dtype)
    return jnp.dtype(f"int{info.bits}"), info.nmant, info.maxexp - 1


def power_of_two(exponent: Array) -> Array:
    """2^n for a whole number n that is held as a float and is within the range of normal numbers."""
    whole, mantissa, bias = _bits(exponent.dtype)
    # Adding 2^mantissa leaves the whole number in the lowest bits.
    low = lax.bitcast_convert_type(exponent + (2.0**mantissa + bias), whole)
    return lax.bitcast_convert_type(low << mantissa, exponent.dtype)


def binary_exponent(x: Array) -> Array:
    """floor(log2 x) of a positive normal number, read off its bits."""
    whole, mantissa, bias = _bits(x.dtype)
    field = lax.shift_right_logical(lax.bitcast_convert_type(x, whole), whole.type(mantissa))
    return lax.bitcast_convert_type(field | ((bias + mantissa) << mantissa), x.dtype) - (2.0**mantissa + bias)


def _exponential(x: Array) -> tuple[Array, Array, Array]:
    """Numbers with exp(x) = a b (1 + c). The power of two comes in halves, so that it overflows as exp does."""
    most = 1.3 * _bits(x.dtype)[2]
    x = lax.select(x > most, lax.full_like(x, most), lax.select(x < -most, lax.full_like(x, -most), x))
    n = _nearest(x * (1 / math.log(2)))
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = [1 / math.factorial(k) for k in range(1, 14 if x.dtype.itemsize == 8 else 8)]
    half = jnp.floor(0.5 * n)
    return power_of_two(half), power_of_two(n - half), r * _polynomial(series, r)


def _exp(x: Array, **_: Any) -> Array:
    a, b, c = _exponential(x)
    return (a * c + a) * b


def _expm1(x: Array, **_: Any) -> Array:
    a, b, c = _exponential(x)
    return lax.select(x > 40, _exp(x), (a * b) * c + (a * b - 1))


def _tanh(x: Array, **_: Any) -> Array:
    below = _expm1(-2 * abs(x))
    return lax.select(x < 0, below, -below) / (below + 2)


def _log(x: Array, **_: Any) -> Array:
    n = binary_exponent(x * math.sqrt(0.5)) + 1
    half = jnp.floor(0.5 * n)
    mantissa = x * power_of_two(-half) * power_of_two(half - n)
    s = (mantissa - 1) / (mantissa + 1)
    series = [2 / (2 * k + 1) for k in range(11 if x.dtype.itemsize == 8 else 5)]
    value = n * _LN2_HIGH + (n * _LN2_LOW + s * _polynomial(series, s * s))
    edge = lax.select(x == 0, lax.full_like(x, -math.inf), lax.select(x > 0, x, lax.full_like(x, math.nan)))
    return lax.select((x > 0) & (x < math.inf), value, edge)


def _integer_power(x: Array, y: int) -> Array:
    if y < 2:
        return lax.full_like(x, 1) if y == 0 else x if y == 1 else 1 / _integer_power(x, -y)
    half = _integer_power(x, y // 2)
    return half * half * x if y % 2 else half * half


def _sign(x: Array) -> Array:
    return lax.select(x > 0, lax.full_like(x, 1), lax.select(x < 0, lax.full_like(x, -1), x))


def _round_away(x: Array, **_: Any) -> Array:
    return lax.select(abs(x - _nearest(x)) == 0.5, x + 0.5 * _sign(x), _nearest(x))


REWRITES: dict[str, Callable[..., Array]] = {
    "sin": lambda x, **_: _sine(x),
    "cos": lambda x, **_: _cosine(x),
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "logistic": lambda x, **_: 1 / (1 + _exp(-x)),
    "rsqrt": lambda x, **_: 1 / jnp.sqrt(x),
    "polynomial": lambda x, *terms, **_: _polynomial(terms, x) if terms[1:] else terms[0] + 0 * x,
    "fmuladd": lambda a, b, c, **_: a * b + c,
    "square": lambda x: x * x,
    "integer_pow": _integer_power,
    "sign": _sign,
    "round": _round_away,
    "clamp": lambda low, x, high: jnp.minimum(jnp.maximum(x, low), high),
    "is_finite": lambda x: abs(x) < math.inf,
}
