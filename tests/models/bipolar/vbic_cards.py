"""Random VBIC cards, and the biases at which they are compared with ngspice."""

import numpy as np

# fmt: off
RANGES = {
    "IS": (1e-17, 2e-16), "NF": (0.99, 1.04), "NR": (0.99, 1.04), "VEF": (15, 90), "VER": (3, 12),
    "IKF": (2e-3, 3e-2), "IKR": (5e-4, 5e-3), "IBEI": (2e-19, 2e-18), "NEI": (1, 1.05), "IBEN": (1e-15, 2e-14),
    "NEN": (1.6, 2.2), "IBCI": (5e-18, 5e-17), "NCI": (1, 1.05), "IBCN": (1e-15, 2e-14), "NCN": (1.6, 2.2),
    "RE": (2, 9), "RBX": (5, 30), "RBI": (20, 90), "RCX": (5, 25), "RCI": (10, 60),
    "CJE": (1e-14, 5e-14), "PE": (0.75, 1), "ME": (0.2, 0.5), "CJC": (3e-15, 2e-14), "PC": (0.6, 0.8),
    "MC": (0.2, 0.5), "FC": (0.5, 0.92), "CBEO": (1e-15, 5e-15), "CBCO": (1e-15, 5e-15),
    "TF": (2e-12, 1e-11), "QTF": (0, 0.5), "XTF": (1, 10), "VTF": (1, 8), "ITF": (5e-3, 5e-2), "TR": (2e-11, 2e-10),
    "TNOM": (20, 30), "XIS": (2, 4), "XII": (2, 4), "XIN": (2, 4), "TNF": (-1e-4, 1e-4),
    **dict.fromkeys(("EA", "EAIE", "EAIC", "EAIS", "EANE", "EANC", "EANS"), (1.05, 1.17)),
    **dict.fromkeys(("XRE", "XRBI", "XRCI", "XRBX", "XRCX", "XIKF"), (-0.8, 1.5)),
}
FEATURES = {
    "parasitic": {
        "ISP": (1e-18, 2e-17), "NFP": (1, 1.05), "WSP": (0.4, 0.9), "IKP": (1e-4, 1e-3), "IBEIP": (1e-19, 2e-18),
        "IBENP": (1e-15, 1e-14), "IBCIP": (1e-17, 1e-16), "NCIP": (1, 1.1), "IBCNP": (1e-15, 1e-14),
        "NCNP": (1.7, 2.2), "RS": (20, 200), "RBP": (5, 40), "XRS": (0, 2), "XRBP": (0, 2), "EAP": (1, 1.2),
        "CJEP": (3e-15, 2e-14), "CJCP": (1e-14, 4e-14), "PS": (0.5, 0.8), "MS": (0.2, 0.5), "CCSO": (2e-15, 1e-14),
    },
    "quasi-saturation": {
        "GAMM": (1e-12, 5e-11), "VO": (0.5, 3), "HRCF": (0.5, 4), "QCO": (1e-16, 2e-15), "XVO": (0, 1.5),
    },
    "avalanche": {"AVC1": (0.5, 2.5), "AVC2": (9, 14), "TAVC": (1e-4, 1e-3)},
    "self-heating": {"RTH": (100, 400), "CTH": (1e-12, 1e-10)},
    "side-wall": {"WBE": (0.4, 0.9)},
    "single-piece": dict.fromkeys(("AJE", "AJC", "AJS"), (0.01, 0.1)),
    "reach-through": {"VRT": (0.8, 1.8), "ART": (0.05, 0.3)},
    "breakdown": {
        "VBBE": (1.8, 1.95), "NBBE": (3, 6), "IBBE": (1e-7, 2e-6), "TVBBE1": (-4e-4, 4e-4), "TVBBE2": (-1e-6, 1e-6),
        "TNBBE": (-1e-3, 1e-3),
    },
    "qbm": {"QBM": (1, 1)},
    "nkf": {"NKF": (0.35, 0.8)},
    "isrr": {"ISRR": (0.3, 3), "XISR": (-1, 1), "DEAR": (-0.05, 0.05)},
    "offset": {"DTEMP": (2, 10)},
}
VBE, VCE = np.array([
    (0.6, 0.6), (0.7, 1.0), (0.8, 1.0), (0.9, 1.5), (1.0, 2.0), (0.75, 3.5), (0.85, 3.0),  # forward
    (0.9, 0.4), (0.9, 0.1), (0.95, 0.02),  # saturated
    (0.0, -0.7), (-0.5, -1.35), (-2.0, -2.6), (-2.0, 1.0),  # reverse, and the emitter in breakdown
]).T
# fmt: on


def random_card(seed, features):
    rng = np.random.default_rng(seed)
    ranges = RANGES | {name: span for feature in features for name, span in FEATURES[feature].items()}
    return {name: float(f"{rng.uniform(*span):.4g}") for name, span in ranges.items()}
