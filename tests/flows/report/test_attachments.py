from helpers import settings
from PIL import Image

from flows.report.attachments import attach
from flows.report.page import write_report
from flows.workspace.runs import Run


def test_the_page_shows_what_a_stage_left_for_it(tmp_path):
    run = Run.create(tmp_path, "import", settings("arm"))
    fit = run.episode(1).fit
    attach(fit, "torque", {"torque.png": "Torque <fit>", "absent.png": "Never drawn"})
    Image.new("RGB", (2, 2)).save(fit / "torque.png")
    attach(run.report.parent, "trials", tables=[("Trials", ["seed"], [["first"]])])
    attach(run.report.parent, "trials", tables=[("Trials", ["seed"], [["second"]])])
    write_report(run)
    page = run.report.read_text()
    assert '<img alt="Torque &lt;fit&gt;" src="data:image/png;base64,' in page
    assert "<td>second</td>" in page
    assert "<td>first</td>" not in page and "Never drawn" not in page
