import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pypdf
import pytest

from tests.extraction.quality.flawed_cards import measured
from workbench.data import Dataset, UserError
from workbench.data.errors import Cancelled
from workbench.data.plot import Axis, FitWindow, Frames, Plot, Series
from workbench.document import corrections
from workbench.document.card_fits import card_fit, new_card_fit
from workbench.document.filing import file_device, new_extraction
from workbench.document.project import Project
from workbench.document.recording import record
from workbench.extraction.core.method import no_progress
from workbench.measurement.device import Device, default_device
from workbench.measurement.job import prepare
from workbench.measurement.virtual.bench import VirtualBench
from workbench.measurement.wafer.plan import Limit, example_plan, plan_text
from workbench.work.report import Options, Report, compose, write_report
from workbench.work.report.blocks import Code, Figures, Heading, Strip, Table, Text
from workbench.work.report.figures import draw, render
from workbench.work.report.html import to_html
from workbench.work.report.pdf import to_pdf

AWKWARD = '<b>R&D</b> "$x^$" _1'


def transfer(vth, **meta):
    vg = np.linspace(0, 1.8, 46)
    current = 1e-5 * 0.04 * np.log1p(np.exp((vg - vth) / 0.04))
    columns = {"vg": vg, "vd": np.full(46, 0.05), "id": current}
    return Dataset(columns, sweeps=("vg",), meta={"TYPE": "n", "W": 1e-5, "L": 1e-6, "TEMP": 27.0, **meta})


def transistor(project, name, vth, parent=None, **meta):
    device = project.add("device", name, parent)
    run = project.add_measurement(device, transfer(vth, **meta), "Id-Vg", "idvg.csv")
    return device, run, project.add_extraction(device, "mos-dc", [run])


def rows(report, *header):
    tables = [b for b in report.blocks if isinstance(b, Table) and tuple(b.header[: len(header)]) == header]
    return [[cell.text for cell in row] for table in tables for row in table.cells]


def texts(report, kind=Text):
    return "\n".join(block.text for block in report.blocks if isinstance(block, kind))


def plots(report):
    return [plot for block in report.blocks if isinstance(block, Figures) for plot in block.plots]


def threshold(report):
    return next(row[1] for row in rows(report, "Parameter", "Value") if row[0] == "VTH")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def pages(content):
    return [page.extract_text() for page in pypdf.PdfReader(io.BytesIO(content)).pages]


def test_a_parameter_leads_back_to_its_file_time_and_checksum(project):
    _, run, fit = transistor(project, "N1", 0.5, TIME="2025-01-02T03:04:05")
    report = compose(project)
    assert float(threshold(report).removesuffix(" mV")) == pytest.approx(
        1e3 * project.result(fit).values()["VTH"], 1e-3
    )
    checksum = project.checksum(run)
    assert rows(report, "Raw data") == [["N1 / Id-Vg", "–", "2025-01-02 03:04:05", checksum[:16], "idvg.csv"]]
    assert ("Checksum", f"SHA-256 {checksum}") in project.provenance(fit) and len(checksum) == 64
    assert not report.virtual


def test_a_result_that_is_out_of_date_is_never_shown(project):
    device, _, fit = transistor(project, "N1", 0.5)
    old = threshold(compose(project))
    other = project.add_measurement(device, transfer(0.8), "Again")
    project.update(fit, {"inputs": [other]})
    with Project.open(project.path, read_only=True) as copy:
        assert float(threshold(compose(copy)).removesuffix(" mV")) - float(old[:-3]) == pytest.approx(300, abs=2)
        assert "out of date" not in dict(copy.provenance(fit))["Computed"]
    project.remove(other)
    report = compose(project)
    assert project.stored_result(fit) is not None
    assert not rows(report, "Parameter") and "No result. An input" in texts(report)


def test_a_card_names_its_steps_and_says_when_its_data_have_changed(project):
    device, run, _ = transistor(project, "N1", 0.5)
    card = new_card_fit(project, "mos1", [run])
    assert "No step of this card's strategy has been run" in texts(compose(project, [card]))
    fit = card_fit(project, card)
    runs = list(fit.run(fit.gather([project.dataset(run)]), range(len(fit.strategy.steps)), no_progress))
    project.update(card, {"runs": [each.to_json() for each in runs]})
    report = compose(project, [card])
    assert [row[0] for row in rows(report, "Step")] == [step.title for step in fit.strategy.steps]
    assert texts(report, Code).startswith(".model dut") and project.result(card).card.endswith(texts(report, Code))
    assert "have changed" not in texts(report)
    project.update(device, {"W": 2e-5})
    alarms = [b.text for b in compose(project, [card]).blocks if isinstance(b, Text) and b.tone == "bad"]
    assert len(alarms) == 1 and "have changed since the card was fitted" in alarms[0]


def test_a_card_s_part_is_its_quality_with_every_case_drawn_and_each_file_listed_once(project):
    sizes, runs = [(10e-6, length * 1e-6) for length in (1, 1.5, 2, 3, 5, 7, 10)], []
    for data in measured(sizes):
        runs.append(project.add_measurement(project.add("device", f"N{len(runs)}"), data))
    project.add_extraction(None, "mos1", runs)
    report = compose(project, options=Options(quality={"idsat": "0.001 %"}))
    (verdict,) = report.blocks[: report.opening]
    assert not verdict.passed and verdict.reasons
    assert next(row[1::3] for row in rows(report, "Error", "Limit") if row[0] == "Idsat") == ["0.001 %", "0 of 7 ✗"]
    strips = [block for block in report.blocks if isinstance(block, Strip)]
    assert len(strips) >= 7 and {strip.title.split(",")[0] for strip in strips} == {
        f"10/{1e6 * s[1]:g} µm" for s in sizes
    }
    assert all(any(series.kind == "model" for series in plot.series) for strip in strips for plot in strip.plots)
    cells = [cell.text for block in report.blocks if isinstance(block, Table) for row in block.cells for cell in row]
    assert sum("w10_l3_27_idvg" in text for text in (*cells, texts(report, Code))) == 1 and "1–14" in cells
    assert "Devices" not in texts(report, Heading).splitlines()


def test_a_series_removal_names_its_source_and_its_devices(project):
    device, run, fit = transistor(project, "N1", 0.5)
    removal = corrections.add_correction(project, "series", "cold-fet", {"sweep": run})
    project.update(removal, {"source": fit, "devices": [device]})
    lines = project.provenance(removal)
    assert ("Source", "N1 / mos-dc") in lines and ("Devices", "N1") in lines


def test_a_selection_leaves_the_other_devices_out(project):
    _, run, _ = transistor(project, "N1", 0.5)
    transistor(project, "N2", 0.6, VIRTUAL=True)
    report = compose(project, [run])
    assert [row[0] for row in rows(report, "Measurement")] == ["N1 / Id-Vg"]
    assert threshold(report) and not report.virtual
    assert compose(project).virtual
    with pytest.raises(UserError, match="the selection has no data"):
        compose(project, [project.add("die", "Empty")])


def test_a_wafer_is_summarised_whole_and_listed_in_part(project):
    plan = replace(example_plan(), limits=(Limit("VTH", 0.3, 0.6),))
    with project.edit("Wafer"):
        wafer = project.add("wafer", "W1", None, {"plan": plan_text(plan)})
        for k in range(16):
            die = project.add("die", f"D{k}", wafer, {"column": k % 4, "row": k // 4})
            device, *_ = transistor(project, "short", 0.9 if k == 9 else 0.45 + 0.002 * k, die)
        project.update(device, {"excluded": {"reason": "dead", "message": "No current flows."}})
    report = compose(project, [wafer], Options(details=2, rows=5, limits={"SS": (None, 1.0)}))
    assert report.blocks[0].text.startswith("Summary")
    assert "Yield 87.5 %, 14 of 16" in texts(report) and "VTH at least 300 mV and at most 600 mV" in texts(report)
    assert rows(report, "Device", "Reason") == [["D15: short", "dead", "No current flows."]]
    cells = next(plot for plot in plots(report) if plot.title == "Map of VTH").series[0].z
    assert np.nanargmax(cells) == 9 and np.isnan(cells).nonzero()[0].tolist() == [15]
    assert "W1 / D9 / short (outlier)" in texts(report, Heading) and "(most typical)" in texts(report, Heading)
    assert len(rows(report, "Measurement")) == 5 and "The first 5 of 16 rows" in texts(report)
    with pytest.raises(UserError, match="a limit for VHT"):
        compose(project, [wafer], Options(limits={"VHT": (0, 1)}))


@pytest.mark.slow
def test_an_rf_result_brings_its_calibration_and_dummies(project):
    die = project.add("die", "Die")
    with VirtualBench() as virtual:

        def measure(routine, device, **settings):
            virtual.mount(
                job := prepare(routine, {"points": 21, "correction": "off", **settings}, device, virtual.bench)
            )
            return record(project, file_device(project, die, device), job)[0]

        def structures(kind, *names):
            base = default_device(kind).dump()
            return {name: measure("s-standard", Device.parse(base | {"structure": name})) for name in names}

        corrections.add_correction(
            project, "calibration", "solt", structures("standard", "short", "open", "load", "thru")
        )
        corrections.add_correction(project, "deembedding", "open-short", structures("dummy", "open", "short"))
        run = measure("s-parameters", default_device("mos"), vgs=[0.8, 1.2])
    report = compose(project, [new_extraction(project, "ft-fmax", [corrections.most_corrected(project, run)])])
    ((name, passed, _, _, setup),) = rows(report, "Raw data")
    assert name.endswith("(virtual)") and (passed, setup) == ("Solt calibration → Open-short de-embedding", "Set-up 2")
    assert [row[0] for row in rows(report, "Used as")] == ["short", "open", "load", "thru", "open", "short"]
    assert "smith" in {plot.chart for plot in plots(report)} and "VIRTUAL" in rows(report, "Bench")[0][2]
    assert all("virtual data" in page for page in pages(to_pdf(report)))


def test_names_stay_text_and_the_page_needs_nothing_else(project):
    transistor(project, AWKWARD, 0.5)
    report = compose(project, options=Options(title=AWKWARD))
    plot = Plot(AWKWARD, Axis(AWKWARD), Axis("y"), (Series(np.ones(2), np.ones(2), "_" + AWKWARD),))
    blocks = [block for block in report.blocks if not isinstance(block, Figures)]
    report = Report(report.title, report.subtitle, [*blocks, Code(AWKWARD), Text("中"), Figures([plot])])
    page = Page(to_html(report))
    assert page.text.count(AWKWARD) >= 5 and not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    ids = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert {attrs["href"] for _, attrs in page.tags if "href" in attrs} <= ids
    (image,) = (attrs["src"] for _, attrs in page.tags if "src" in attrs)
    assert b"<svg" in base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"))
    text = "".join(pages(to_pdf(report)))
    assert AWKWARD in text and "[U+4E2D]" in text


def test_long_tables_run_over_numbered_pages_and_lose_nothing():
    table = Table(
        ("Name", "Note"), [(f"row{k}", "x" * 300 * (k == 3) + "word " * 4000 * (k == 70)) for k in range(120)]
    )
    found = pages(to_pdf(Report("T", "", [Heading("Long"), table, Heading("After"), Code("y" * 400)])))
    assert all(f"Page {number}" in page for number, page in enumerate(found, 1))
    assert all("Name" in page for page in found if "row" in page)
    text = "\n".join(found)
    assert re.findall(r"row(\d+)", text) == [str(k) for k in range(120)]
    assert (text.count("x"), text.count("word"), text.count("y")) == (300, 4000, 400)


def test_a_plot_is_drawn_in_prefixed_units_with_its_marks():
    x, y = np.arange(4.0), -1e-6 * np.arange(1, 5)
    series = Series(x, y, "Id", flagged=x == 0, unused=x == 1)
    plot = Plot("t", Axis("Vg", "V"), Axis("Id", "A"), (series,), FitWindow("a", "b", 2, 3))
    figure = draw(plot, virtual=True)
    assert figure.axes[0].get_ylabel() == "Id (µA)"
    assert [line.get_ydata().round(9).tolist() for line in figure.axes[0].lines] == [[-3, -4], [-2], [-1]]
    assert [t.get_text().strip() for t in figure.legends[0].texts] == ["Id", "fit window", "not used", "flagged"]
    assert figure.get_suptitle() == "t (virtual)"
    logarithmic = Plot("t", Axis("Vg"), Axis("Id", "A", log=True), (Series(x, y),))
    stepped = draw(Plot("t", Axis("x"), Axis("y"), (), frames=Frames(3, "V = {}".format, lambda _: logarithmic, 1)))
    assert stepped.axes[0].lines[0].get_ydata() == pytest.approx(-y)
    assert stepped.get_suptitle() == "t\nV = 1 (2 of 3)"


@pytest.mark.parametrize("values", [[], [0.0, np.nan, np.inf]])
@pytest.mark.parametrize("chart", ["xy", "polar", "map"])
def test_a_plot_with_nothing_to_show_is_still_drawn(chart, values):
    values, axis = np.array(values), Axis("I", "A", log=chart != "polar")
    series = (
        Series(np.arange(len(values)) + 1.0, np.ones(len(values)), z=values)
        if chart == "map"
        else Series(values, values)
    )
    plot = Plot("t", axis, axis, (series,), chart="xy" if chart == "map" else chart, z=axis if chart == "map" else None)
    assert b"</svg>" in render(plot, "svg")


@pytest.mark.parametrize("name", ["old.html", "old.pdf"])
def test_cancelling_keeps_the_file_that_was_there(tmp_path, name):
    def cancel(*_):
        raise Cancelled

    (path := tmp_path / name).write_text("before")
    with pytest.raises(Cancelled):
        write_report(Report("T", "", [Text("new")]), path, cancel)
    assert path.read_text() == "before" and list(tmp_path.iterdir()) == [path]
