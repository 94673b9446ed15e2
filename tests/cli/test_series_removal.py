import json
from pathlib import Path

import numpy as np

from tests.rf.test_series import FREQ, VALUES, embedded
from workbench import formats
from workbench.data import Dataset


def test_a_result_and_typed_values(workbench):
    inner, outer = embedded()
    formats.write(Dataset({"freq": FREQ, "s": outer}, sweeps=("freq",)), Path("fet.s2p"))
    found = {name: {"value": value, "unit": "", "stderr": 0, "status": "ok"} for name, value in VALUES.items()}
    found["RS"] |= {"value": 40, "status": "undetermined"}
    Path("r.json").write_text(json.dumps({"method": "cold-fet", "parameters": found, "rms": 0, "warnings": []}))
    assert "RS is undetermined" in workbench("deembed fet.s2p --series r.json -o part.s2p").err
    for how in ("--series r.json --set rs=1.5", " ".join(f"--set {name}={value}" for name, value in VALUES.items())):
        workbench(f"deembed fet.s2p {how} -o inner.s2p")
        assert np.abs(formats.read("inner.s2p")["s"] - inner).max() < 1e-6
    assert "already removed" in workbench("deembed inner.s2p --set RG=1 -o x.s2p", status=1).err
    assert "not a result" in workbench("deembed fet.s2p --series fet.s2p -o x.s2p", status=1).err
