from workbench import formats


def test_a_free_sweep_of_a_chosen_kind(workbench):
    workbench("measure sweep --bench virtual -o d.csv --set kind=Diode", "--set", "anode=current log 1u 1m 1")
    data = formats.read("d.csv")
    assert data["i"].tolist() == [1e-6, 1e-5, 1e-4, 1e-3] and 0.3 < data["v"][0] < data["v"][-1] < 1.2


def test_the_kind_brings_its_own_terminals(workbench):
    assert "backgate" not in workbench("measure mos-id-vg --bench virtual --dry-run").out
    assert "backgate" in workbench("measure mos-id-vg --bench virtual --dry-run --set kind=soi").out


def test_a_wrong_kind_is_refused(workbench):
    assert "mos or soi" in workbench("measure mos-id-vg --bench virtual --dry-run --set kind=bjt", status=1).err
    assert "kind" in workbench("measure sweep --bench virtual --dry-run --set kind=fet", status=1).err
    assert "Only the kind bjt" in workbench("measure sweep --bench virtual --dry-run --set base=0.7", status=1).err
