"""The low-frequency limits of the 32 elements, with their errors, and the sum rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data import Array
from workbench.extraction.methods.rf.four_terminal.matrices import parts

_TERMS, _TRIAL_TERMS, _FEWEST = 3, 5, 8
_CHANCE = 1e-4  # that noise alone makes one element reject a band
_NEGLIGIBLE = 1e-5  # misfit, as a share of the largest element


@dataclass(frozen=True, eq=False)
class Limit:
    """`values` and `errors` are shaped (2, 4, 4), conductances first; `noise` holds the error of each single point.

    The errors are NaN where there are too few frequencies. The lowest `count` frequencies were used.
    """

    values: Array
    errors: Array
    noise: Array
    count: int


def noise_shape(y: Array) -> Array:
    """How equal noise on every S-parameter at 50 Ω spreads over the elements of Y, but for a factor."""
    power = np.abs(np.eye(4) + 50 * y) ** 2
    return np.asarray(np.sqrt(power.sum(axis=2)[:, :, None] * power.sum(axis=1)[:, None, :]) + 1e-9)


def _fit(values: Array, sigma: Array, omega: Array, tau: float, terms: int) -> tuple[Array, Array, Array]:
    """For each row of `values`: the intercept, its error for unit noise, and the weighted residuals."""
    basis = (omega[:, None] / omega[-1]) ** (2 * np.arange(terms)) / (1 + (omega[:, None] * tau) ** 2)
    q, r = np.linalg.qr(basis[:, ::-1] / sigma[:, :, None])  # the intercept comes last, so it needs no solving
    along = np.einsum("efk,ef->ek", q, values / sigma)
    last = r[:, -1, -1]
    return along[:, -1] / last, 1 / np.abs(last), values / sigma - np.einsum("efk,ek->ef", q, along)


def low_frequency(y: Array, omega: Array, tau: float = 0.0) -> Limit:
    """Fits (a + b ω² + c ω⁴) / (1 + ω² τ²) to each element, over as many of the lowest frequencies as it describes."""
    measured, shape = parts(y, omega), noise_shape(y)
    values = measured.reshape(-1, 32).T
    sigma = np.stack([shape, shape / omega[:, None, None]], axis=1).reshape(-1, 32).T
    sizes = np.repeat([np.abs(y[0]).max(), np.abs(measured[:, 1]).max()], 16)

    def fit(count: int, terms: int) -> tuple[Array, Array, Array]:
        return _fit(values[:, :count], sigma[:, :count], omega[:count], tau, terms)

    count, doubt = len(omega), np.zeros(32)
    while count >= _FEWEST:
        terms = _TERMS
        first, spread, misfit = fit(count, terms)
        squares, trial = (misfit**2).sum(axis=1), (fit(count, _TRIAL_TERMS)[2] ** 2).sum(axis=1)
        like_noise = trial >= squares * _CHANCE ** (2 / (count - _TRIAL_TERMS))  # the F test for two more terms
        if (like_noise | (np.abs(misfit * sigma[:, :count]).max(axis=1) <= _NEGLIGIBLE * sizes)).all():
            break
        count = int(0.7 * count)
    else:
        count = min(len(omega), _TERMS + 1)
        terms = max(count - 1, 1)
        first, spread, misfit = fit(count, terms)
        if terms > 1:
            doubt = first - fit(count, terms - 1)[0]
    scatter = np.sqrt((misfit**2).sum(axis=1) / (count - terms)) if count > terms else np.full(32, np.nan)
    noise = (scatter[:, None] * sigma).T.reshape(-1, 2, 4, 4)
    return Limit(first.reshape(2, 4, 4), np.hypot(scatter * spread, doubt).reshape(2, 4, 4), noise, count)


def sums(y: Array) -> Array:
    """The four row sums and four column sums, shaped (frequencies, 8). Jang's 6.5 to 6.8 make them zero."""
    return np.concatenate([y.sum(axis=2), y.sum(axis=1)], axis=1)


def sum_rule(y: Array) -> tuple[float, float, int]:
    """The worst sum as an rms share of the largest element, the share that noise explains, and which sum it is.

    Imaginary parts count on their own, so that a large gm does not hide a stray capacitance.
    """
    found = []
    for total, size in ((sums(y).real, np.abs(y)), (sums(y).imag, np.abs(y.imag))):
        scale = float(np.sqrt(np.mean(size.max(axis=(1, 2)) ** 2))) or 1.0
        share = np.sqrt(np.mean(total**2, axis=0)) / scale
        worst = int(share.argmax())
        noise = np.sqrt(np.mean(np.diff(total[:, worst], 2) ** 2) / 6) / scale if len(y) >= _FEWEST else 0.0
        found.append((float(share[worst]), float(noise), worst))
    return max(found, key=lambda entry: entry[0] - 2 * entry[1])
