"""CAViaR and the FZ0 models as their authors fit them: SciPy over a compiled recursion, from many starts."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

PARAMETERS = {
    "caviar_sav": ("b0", "b1", "b2"),
    "caviar_as": ("b0", "b1", "b2", "b3"),
    "gas_1f": ("beta", "gamma", "a", "b"),
    "gas_2f": ("w_v", "b_v", "a_vv", "a_ve", "w_e", "b_e", "a_ev", "a_ee"),
    "garch_fz": ("alpha", "beta", "a", "b"),
}
RESTART_DAYS = 250


@functools.cache
def library():
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("tail_recursions.cpp"), Path(folder) / "recursions.so"
        subprocess.run(["g++", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built], check=True)
        return ctypes.CDLL(str(built))


class Loss:
    """The mean loss on rolling window `number`, by the manual's rule for where the recursion begins."""

    def __init__(self, model, returns, window, level, number):
        self.model, self.level = model, level
        begin = number - number % RESTART_DAYS
        self.returns, reference = returns[begin : number + window].copy(), returns[begin : begin + window]
        self.var = np.quantile(reference, level, method="inverted_cdf")
        self.es, self.square = reference[reference <= self.var].mean(), np.mean(reference**2)
        self.known, self.next = np.array([level, self.var, self.es, self.square]), np.empty(2)
        self.point = np.empty(len(PARAMETERS[model]))
        self.function = getattr(library(), model)
        self.function.restype = ctypes.c_double
        point, series, known, self.out = (
            ctypes.c_void_p(array.ctypes.data) for array in (self.point, self.returns, self.known, self.next)
        )
        self.arguments = point, series, ctypes.c_long(number - begin), ctypes.c_long(len(self.returns)), known

    def __call__(self, point, sharpness=0.0):
        self.point[:] = point
        return self.function(*self.arguments, ctypes.c_double(sharpness), self.out)

    def random_starts(self, count, rng):
        def between(low, high):
            return rng.uniform(low, high, count)

        beta, v, e = 1 - between(0.03, 0.7) ** 2, self.var * between(0.7, 1.2), self.es * between(0.9, 1.1)
        if self.model.startswith("caviar"):
            slopes = [-between(-0.5, 2.5) * (1 - beta) for _ in PARAMETERS[self.model][2:]]
            return np.column_stack([(1 - beta) * v - np.mean(slopes, 0) * np.abs(self.returns).mean(), beta, *slopes])
        if self.model == "garch_fz":
            scale = np.sqrt(self.square)
            return np.column_stack([(1 - beta) * between(0, 1), beta, v / scale, e * v / self.var / scale])
        beta, e = 1 - between(0.03, 0.35) ** 2, e * v / self.var
        if self.model == "gas_1f":
            return np.column_stack([beta, between(0, 0.4) * self.level, v, e])
        rows = [
            [(1 - beta) * x, beta, between(-0.3, 0.3) * x / v, between(0, 0.3) * self.level * x / v] for x in (v, e)
        ]
        return np.column_stack([*rows[0], *rows[1]])


def simplex(loss, start, sharpness=0.0):
    return minimize(loss, start, args=(sharpness,), method="Nelder-Mead")


def cold_search(loss, draws=2000, kept=10, seed=0):
    """The best of many random points are refined: on smoothed losses first, where the recursion has an indicator, and
    then by simplex searches until they gain no more (Engle and Manganelli 2004; Patton, Ziegel and Chen 2019)."""
    starts = loss.random_starts(draws, np.random.default_rng(seed))
    found = []
    for point in starts[np.argsort([loss(start) for start in starts])[:kept]]:
        for sharpness in (5, 20) if loss.model.startswith("gas") else ():
            smoothed = simplex(loss, point, sharpness).x
            point = smoothed if loss(smoothed) < 1e6 else point
        fit = simplex(loss, point)
        while (again := simplex(loss, fit.x)).fun < fit.fun - 1e-6:
            fit = again
        found.append(fit)
    return min(found, key=lambda fit: fit.fun)
