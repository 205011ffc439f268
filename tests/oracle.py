"""Plain NumPy dynamics of the full network. Nothing here knows about quotients, blocks or JAX."""

import numpy as np

# F and H on states (..., variable), with the parameters as a dictionary.
MODELS = {
    "electro-optic": (lambda x, p: p["beta"] * (1 - np.cos(x)) / 2 + p["delta"], lambda x, p: (1 - np.cos(x)) / 2),
    "logistic": (lambda x, p: p["r"] * x * (1 - x),) * 2,
    "kuramoto": (lambda x, p: p["omega"] + 0 * x, lambda x, p: np.sin(x - p["lag"])),
}


def _laser(x, y, n, p):
    g = p["g"] * (n - p["n0"]) / (1 + p["s"] * (x**2 + y**2))
    real, imaginary = (g - p["gamma"]) / 2, p["henry"] * (g - p["gamma"]) / 2 + p["omega"]
    return real * x - imaginary * y, real * y + imaginary * x, p["pump"] - p["gamma_n"] * n - p["c"] * g * (x**2 + y**2)


_VECTOR = {
    "lang-kobayashi": _laser,
    "van-der-pol": lambda x, y, p: (y, p["mu"] * (1 - x**2) * y - p["omega"] ** 2 * x),
    "duffing": lambda x, y, p: (
        y,
        p["force"] * np.sin(p["omega"] * p["t"]) - p["damping"] * y - p["stiffness"] * x - x**3,
    ),
    "swing": lambda theta, omega, p: (omega, p["power"] - p["damping"] * omega - p["bus"] * np.sin(theta)),
    "henon": lambda x, y, p: (1 - p["a"] * x**2 + y, p["b"] * x),
    "rossler": lambda x, y, z, p: (-y - z, x + p["a"] * y, p["b"] + z * (x - p["c"])),
    "lorenz": lambda x, y, z, p: (p["s"] * (y - x), p["r"] * x - y - x * z, x * y - p["b"] * z),
    "stuart-landau": lambda x, y, p: (
        p["mu"] * x - p["omega"] * y - (x**2 + y**2) * (x - p["shear"] * y),
        p["mu"] * y + p["omega"] * x - (x**2 + y**2) * (y + p["shear"] * x),
    ),
    "fitzhugh-nagumo": lambda v, w, p: (v - v**3 / 3 - w + p["current"], p["epsilon"] * (v + p["a"] - p["b"] * w)),
    "hindmarsh-rose": lambda x, y, z, p: (
        y - p["a"] * x**3 + p["b"] * x**2 - z + p["current"],
        p["c"] - p["d"] * x**2 - y,
        p["r"] * (p["s"] * (x - p["x_rest"]) - z),
    ),
}
for _name, _function in _VECTOR.items():
    MODELS[_name] = (
        lambda x, p, f=_function: np.stack(f(*np.moveaxis(x, -1, 0), p), axis=-1),
        lambda x, p: x * (np.arange(x.shape[-1]) == 0),
    )
MODELS["lang-kobayashi"] = (
    MODELS["lang-kobayashi"][0],
    lambda x, p: x * [1, 1, 0] * np.cos(p["lag"]) + x[..., [1, 0, 2]] * [1, -1, 0] * np.sin(p["lag"]),
)
MODELS["swing"] = (MODELS["swing"][0], lambda x, p: np.sin(x[..., :1] - p["lag"]) * [0, 1])


def field(model, matrix, params, coupling):
    """The right-hand side, on states (..., node, variable)."""
    F, H = MODELS[model]

    def value(x, t=0.0):
        mine, theirs = x[..., :, None, :], x[..., None, :, :]
        sent = (
            H(theirs - mine, params)
            if coupling == "difference"
            else H(theirs, params) - (coupling == "laplacian") * H(mine, params)
        )
        return F(x, params | {"t": t}) + params["sigma"] * (matrix[..., None] * sent).sum(axis=-2)

    return value


def stepper(model, matrix, params, coupling, dt=None):
    f = field(model, matrix, params, coupling)

    def rk4(x):
        a = f(x)
        b = f(x + dt / 2 * a, dt / 2)
        c = f(x + dt / 2 * b, dt / 2)
        return x + dt / 6 * (a + 2 * b + 2 * c + f(x + dt * c, dt))

    return f if dt is None else rk4


def full_spectrum(step, clusters, start, transient, steps, dt=1.0):
    """All exponents of the full Jacobian along the synchronous state, with errors. Derivatives are complex steps."""
    nodes = np.concatenate(clusters) - 1
    membership = np.repeat(np.arange(len(clusters)), list(map(len, clusters)))[np.argsort(nodes)]
    leaders = np.array([cluster[0] - 1 for cluster in clusters])[membership]
    x = np.array(start, float).reshape(len(clusters), -1)[membership]
    basis, logs = np.linalg.qr(np.random.default_rng(0).normal(size=(x.size, x.size)))[0], []
    for _ in range(transient + steps):
        moved = step(x + 1e-30j * basis.T.reshape(-1, *x.shape))
        x = moved[0].real[leaders]
        basis, triangle = np.linalg.qr(moved.imag.reshape(x.size, -1).T * 1e30)
        logs.append(np.log(abs(np.diag(triangle))) / dt)
    means = np.array(logs[transient:]).reshape(10, -1, x.size).mean(axis=1)
    order = np.argsort(-means.mean(axis=0))
    return means.mean(axis=0)[order], means.std(axis=0, ddof=1)[order] / np.sqrt(10)
