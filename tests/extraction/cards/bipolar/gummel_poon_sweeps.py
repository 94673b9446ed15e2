"""A bench's sweeps of a Gummel-Poon card, simulated by ngspice and written as plain CSV."""

import numpy as np

from tests.models.bipolar.gummel_poon_cards import card_text, run

_DRIVE = np.arange(0.35, 1.01, 0.02)
_ACROSS = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1, 1.5, 2, 2.5, 3, 4])


def write_sweeps(folder, card, polarity):
    """The files of each kind of data."""
    text = card_text(card, polarity)

    def save(name, temp=27, **columns):
        signed = [x * (polarity if key[0] in "vi" else 1) for key, x in columns.items()]
        table = np.column_stack([*signed, np.full(len(signed[0]), temp)])
        np.savetxt(folder / f"{name}.csv", table, "%.8g", ",", header=",".join([*columns, "temp"]), comments="")
        return folder / f"{name}.csv"

    def currents(name, vb, vc, temp=27):
        return save(name, temp, vb=vb, vc=vc, **run(text, polarity, temp, vb, vc))

    def reverse(name, vbc, vec):
        found = run(text, polarity, 27, vbc - vec, -vec)
        return save(name, vb=vbc, ve=vec, vc=0 * vec, ib=found["ib"], ie=-found["ic"] - found["ib"])

    def grid(steps, sweep):
        return np.repeat(steps, len(sweep)), np.tile(sweep, len(steps))

    def cold(vbe, vce):
        return run(text, polarity, 27, vbe, vce, 1e6)["y"].imag / (2e6 * np.pi)

    v = np.linspace(-3, 0.3, 12)
    emitter, collector = cold(v, v), cold(0 * v, -v)
    vc, vb = grid([1.0, 2.0, 3.0], np.arange(0.7, 1.0, 0.015))
    hot = run(text, polarity, 27, vb, vc, 3e8)
    s = 2 * np.linalg.inv(np.eye(2) + 50 * hot.pop("y")) - np.eye(2)
    for j, k in np.ndindex(2, 2):
        hot |= {f"s{j + 1}{k + 1}_re": s[:, j, k].real, f"s{j + 1}{k + 1}_im": s[:, j, k].imag}
    return {
        "gummel": [currents("gummel", _DRIVE, _DRIVE)],
        "output": [currents("output", *grid([0.7, 0.75, 0.8, 0.85, 0.9], _ACROSS))],
        "reverse": [reverse("reverse", _DRIVE, _DRIVE), reverse("reverse_output", *grid([0.65, 0.7], _ACROSS[:10]))],
        "cv": [
            save("cbe", vbe=v, cbe=emitter[:, 0, 0] + emitter[:, 0, 1]),
            save("cbc", vbc=v, cbc=-collector[:, 0, 1]),
        ],
        "ft": [save("ft", vb=vb, vc=vc, freq=np.full(len(vb), 3e8), **hot)],
        "temperature": [currents(f"gummel_{temp}", _DRIVE, _DRIVE, temp) for temp in (-20, 100)],
    }
