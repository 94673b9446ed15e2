import numpy as np

from workbench.data.dataset import Dataset


def block(number=0, points=3, **meta):
    """Curve `number`, whose currents all equal number + 1."""
    columns = {"v": np.linspace(0, 1, points), "i": np.full(points, number + 1.0)}
    return Dataset(columns, sweeps=("v",), curve=np.full(points, number), meta=meta)


def measure(project, device, blocks=1):
    id = project.begin_measurement(device, "IV", {"routine": "iv", "settings": {"stop": 1.0}})
    for number in range(blocks):
        project.append_block(id, block(number))
    project.finish_measurement(id, "done")
    return id


def snapshot(project, under=None):
    return [(node, snapshot(project, node.id)) for node in project.children(under)]
