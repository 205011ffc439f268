"""Sine and cosine as minimax polynomials, several times as fast as XLA's in float64 on a CPU.

The argument is reduced to r = x / 2pi - round(x / 2pi), in turns. With z = r * r,
cos = 1 + z C(z) and sin = r (1/4 - z) S(z), which are exact at the zeros of the sine.
The coefficients come from Remez exchange on 0 <= z <= 1/4.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcs.dynamics.fusion import stored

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


def _polynomial(coefficients: tuple[float, ...], z: Array) -> Array:
    value = coefficients[-1] * z + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * z + coefficient
    return value


def _turns(x: ArrayLike) -> Array:
    turns = jnp.asarray(x) * (0.5 / math.pi)
    return turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)


@jax.custom_jvp
def _cosine(x: ArrayLike) -> Array:
    r = _turns(x)
    return _polynomial(COSINE if r.dtype.itemsize == 8 else _COSINE_32, r * r)


@jax.custom_jvp
def _sine(x: ArrayLike) -> Array:
    r = _turns(x)
    return r * (0.25 - r * r) * _polynomial(SINE if r.dtype.itemsize == 8 else _SINE_32, r * r)


# A derivative is used once, so it is left for XLA to fuse with its use.
_stored_cosine = jax.custom_jvp(lambda x: stored(_cosine, x))
_stored_sine = jax.custom_jvp(lambda x: stored(_sine, x))
for _function in (_stored_cosine, _cosine):
    _function.defjvps(lambda tangent, _, x: -_sine(x) * tangent)
for _function in (_stored_sine, _sine):
    _function.defjvps(lambda tangent, _, x: _cosine(x) * tangent)


def cos(x: ArrayLike) -> Array:
    """The cosine, within 2e-15 + 2e-16 |x| in float64. It can be differentiated to any order."""
    return _stored_cosine(x)


def sin(x: ArrayLike) -> Array:
    """The sine, within 2e-15 + 2e-16 |x| in float64. It can be differentiated to any order."""
    return _stored_sine(x)
