import numpy as np
import pytest
import skrf
from skrf.media import DefinedGammaZ0

from tests.rf.test_calibration import AIR, AXIS, DEVICE, FREQ, raw
from workbench import formats
from workbench.cli.main import main
from workbench.data import UserError
from workbench.rf.calibration import apply
from workbench.rf.kits import KITS, Kit
from workbench.rf.standards import METHODS

KIT = {
    **{"open_c": "49.43f", "open_terms": "-310.1e-27; 23.17e-36; -0.1597e-45", "open_delay": "29.2p"},
    **{"short_l": "2.08p", "short_terms": "-108.5e-24; 2.171e-33", "short_delay": "31.8p", "short_loss": 2.36e9},
    **{"port2_open_c": "30f", "port2_short_delay": "17p", "port2_load_r": 48},
}


def offset(end, delay, loss=0.0):
    """The termination behind a line of series resistance and inductance, cascaded by scikit-rf."""
    omega, ohms = 2 * np.pi * FREQ, loss * delay * np.sqrt(FREQ / 1e9)
    z, y = ohms * (1 + 1j) + 1j * omega * delay * 50, 1j * omega * delay / 50
    return DefinedGammaZ0(AXIS, z0_port=50, z0=np.sqrt(z / y), gamma=np.sqrt(z * y)).line(1, "m") ** end


def standards():
    c, l = (
        np.polyval([-0.1597e-45, 23.17e-36, -310.1e-27, 0], FREQ),
        np.polyval([2.171e-33, -108.5e-24, 2.08e-12], FREQ),
    )
    pairs = {
        "open": [offset(AIR.shunt_capacitor(c + c0) ** AIR.open(), 29.2e-12) for c0 in (49.43e-15, 30e-15)],
        "short": [offset(AIR.inductor(l) ** AIR.short(), delay, 2.36e9) for delay in (31.8e-12, 17e-12)],
        "load": [AIR.match(), AIR.resistor(48) ** AIR.short()],
    }
    return {role: raw(skrf.network.two_port_reflect(*pair)) for role, pair in pairs.items()} | {"thru": raw(AIR.thru())}


def test_each_port_s_own_polynomial_standards_recover_the_device():
    np.testing.assert_allclose(apply(raw(DEVICE), "solt", standards(), KIT)["s"], DEVICE.s, atol=2e-4)
    alike = {key: value for key, value in KIT.items() if not key.startswith("port2")}
    assert np.abs(apply(raw(DEVICE), "solt", standards(), alike)["s"] - DEVICE.s).max() > 0.1


def test_a_saved_kit_serves_the_command_line(tmp_path):
    KITS.save("3.5 mm, R&S", KIT)
    files = {role: formats.write(data, tmp_path / f"{role}.s2p")[0] for role, data in standards().items()}
    (device,) = formats.write(raw(DEVICE), tmp_path / "device.s2p")
    given = [word for role, path in files.items() for word in (f"--{role}", str(path))]
    line = ["calibrate", str(device), "--method", "solt", "--kit", "3.5 mm, r&s", "-o", str(tmp_path / "out.s2p")]
    assert main([*line, *given]) == 0
    np.testing.assert_allclose(formats.read(tmp_path / "out.s2p")["s"], DEVICE.s, atol=2e-4)


def test_terms_without_their_powers_of_ten_and_unlike_loads_for_lrm_are_refused():
    with pytest.raises(UserError, match="powers of ten"):
        Kit.parse({"open_terms": "-310.1; 23.17"})
    with pytest.raises(UserError, match="another load at each port"):
        METHODS["lrm"].settings_from(KITS.check(KIT))
