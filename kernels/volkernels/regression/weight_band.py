"""Weighted cross-products, where each window weights its rows by its own fitted values.

The weights of all windows form a band, which multiplies the rows' products a square tile at a time, to stay in the
cache. Window e ends with row e. Tiles start at multiples of `TILE`, so no sum depends on which windows are asked for.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from volkernels.core.compiling import kernel
from volkernels.regression.normal_equations import pairs

TILE = 128

_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}  # 3 only takes longer to compile
_PADE = np.array([1, 1 / 2, 1 / 9, 1 / 72, 1 / 1008, 1 / 30240]) * np.log(2) ** np.arange(6)

Count = Int[Array, ""]


class Band:
    """`series` holds the regressors, and the target last. `pilot` holds each window's coefficients, and last the
    floor of its fitted values, which is infinite for a window that is not to be weighted."""

    def __init__(
        self,
        series: Float[Array, "width rows"],
        pilot: Float[Array, "width rows"],
        window: Count,
        log: bool | Bool[Array, ""],
    ) -> None:
        regressors = range(len(series) - 1)
        self.left, self.right = np.array([*pairs(regressors), *((k, len(regressors)) for k in regressors)]).T
        weighable = jnp.isfinite(pilot[-1])
        pilot = jnp.where(weighable, pilot, np.eye(len(pilot))[:, -1:]) * jnp.where(log, np.log2(np.e), 1)
        self.tiles, self.pilot = (values.reshape(len(values), -1, TILE).swapaxes(0, 1) for values in (series, pilot))
        self.window, self.log = window, log

    def sums(self, chunk: Count, wanted: bool | Bool[Array, ""] = True) -> Float[Array, "products windows"]:
        """X'WX and then X'Wy of the windows that end in tile `chunk`, or zeros at no cost if they are not `wanted`."""
        pilot = _at(self.pilot, chunk)
        # A logarithm is counted from its floor, which scales all of a window's weights alike.
        shift, floor = jnp.where(self.log, -pilot[-1], 0), jnp.where(self.log, 0, pilot[-1])
        ages = jnp.arange(TILE) - jnp.arange(TILE)[:, None]

        def weights(back: Count) -> Array:
            # Written out, this product fuses with the division, and the fitted values never reach memory.
            values = _at(self.tiles, chunk - back)
            fitted = sum((values[k, :, None] * pilot[k] for k in range(len(pilot) - 1)), shift)
            fitted = jnp.where(fitted > floor, fitted, floor)
            return jnp.where(self.log, _power_of_half(fitted), 1 / fitted)

        def products(back: Count) -> Array:
            values = _at(self.tiles, chunk - back)
            return values[self.left] * values[self.right]

        def add_whole(back: Count, total: Array) -> Array:
            return total + products(back) @ weights(back)

        def add_edge(step: Count, total: Array) -> Array:
            back = jnp.where(step == 0, 0, whole + step - 1)
            inside = (ages >= -back * TILE) & (ages < self.window - back * TILE)
            return total + products(back) @ jnp.where(inside, weights(back), 0)

        # Every window of the chunk holds all the rows of the tiles from 1 to `whole` - 1 back.
        reach = jnp.where(wanted, jnp.minimum((self.window + TILE - 2) // TILE, chunk) + 1, 0)
        whole = jnp.clip(self.window // TILE, 1, jnp.maximum(reach, 1))
        total = lax.fori_loop(1, whole, add_whole, jnp.zeros((len(self.left), TILE)))
        return jnp.asarray(lax.fori_loop(0, reach - whole + 1, add_edge, total))


@kernel(static=["log"], options=_OPTIONS)
def weighted_products(
    series: Float[Array, "width rows"], pilot: Float[Array, "width rows"], bounds: Int[Array, " 3"], log: bool
) -> Float[Array, "products rows"]:
    """`bounds` holds the window and the range of tiles to sum. Padding costs memory, but hardly any time."""
    window, first, stop = bounds
    band = Band(series, pilot, window, log)

    def store(chunk: Count, sums: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(sums, band.sums(chunk), chunk * TILE, 1)

    return jnp.asarray(lax.fori_loop(first, stop, store, jnp.zeros((len(band.left), series.shape[1]))))


def _power_of_half(exponent: Array) -> Array:
    """2^-exponent from 0 up, within 2e-15, by the [5/5] Padé approximant. XLA's exp takes three times as long."""
    exponent = jnp.where(exponent < 1000, exponent, 1000)
    whole = lax.round(exponent, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = whole - exponent
    square = rest * rest
    even, odd = (((_PADE[k + 4] * square + _PADE[k + 2]) * square + _PADE[k]) for k in (0, 1))
    # Beside 2^52 a whole number stands in the lowest bits, and a shift makes those a float's exponent.
    bits = lax.bitcast_convert_type(2.0**52 + 1023 - whole, jnp.int64) << 52
    return lax.bitcast_convert_type(bits, jnp.float64) * (even + odd * rest) / (even - odd * rest)


def _at(array: Array, index: Count) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
