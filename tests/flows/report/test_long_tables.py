from flows.report.page import write_page
from flows.report.tables import FOLDED_BEYOND, barrier_table


def test_hundreds_of_rows_fold_away_behind_the_nearest_of_each_unit(tmp_path):
    rows = [{"name": f"link {k}.", "unit": "m", "min": 1 - k / 300} for k in range(300)]
    rows.append({"name": "elbow", "unit": "rad", "min": -0.1})
    tables = [("Episodes", [], []), *barrier_table([{"episode": 0, "barriers": rows}])]
    write_page(tmp_path / "page.html", "", {}, facts=[], tables=tables, params={})
    shown, _, folded = (tmp_path / "page.html").read_text().partition('<details class="rest">')
    assert shown.count("<td>") == 2 * FOLDED_BEYOND and "link 299." in shown and "elbow" in shown
    assert f"{301 - FOLDED_BEYOND} more" in folded and "link 0." in folded
