"""`python -m tests.models.recorded_mos3` rewrites ngspice's currents of random level 3 cards."""

from tests.models.recorded_mos import record


def mos3_card(rng, polarity):
    """Each group of parameters is left out at times, since the model changes its equations when one is absent."""
    u = rng.uniform
    groups = [
        (0.8, {"VTO": polarity * u(0.2, 1.2)}),
        (0.9, {"TOX": u(4e-9, 4e-8), "UO": u(100, 700)}),
        (0.8, {"NSUB": 10 ** u(15, 17.5)}),
        (0.4, {"GAMMA": u(0, 1), "PHI": u(0.5, 1)}),
        (0.3, {"KP": u(1e-5, 3e-4)}),
        (0.8, {"THETA": u(0, 0.3), "ETA": u(0, 0.2), "DELTA": u(0, 2)}),
        (0.8, {"LD": u(-5e-8, 2.5e-7), "WD": u(-1e-7, 2e-7)}),
        (0.3, {"XL": u(-1e-7, 1e-7), "XW": u(-1e-7, 1e-7), "DELVTO": u(-0.1, 0.1)}),
        (0.7, {"XJ": u(5e-8, 5e-7)}),
        (0.6, {"VMAX": u(5e4, 3e5)}),
        (0.8, {"KAPPA": u(0, 3)}),
        (0.7, {"NFS": 10 ** u(10.5, 12.3)}),
        (0.4, {"NSS": u(0, 1e11), "TPG": rng.integers(-1, 2)}),
        (0.4, {"RD": u(50, 300), "RS": u(50, 300)}),
        (0.3, {"RSH": u(50, 200)}),
        (0.4, {"IS": 10 ** u(-16, -13), "TNOM": u(0, 60)}),
    ]
    return {name: value for chance, group in groups if rng.random() < chance for name, value in group.items()}


if __name__ == "__main__":
    record("mos3", 3, mos3_card, count=40)
