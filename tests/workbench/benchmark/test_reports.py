"""One folder with awkward labels: its files, a browser, LaTeX, `report` and `compare`."""

import csv
import html
import json
import os
import re
import runpy
import shutil
import subprocess
from base64 import b64decode
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import orbitbench as ob
from orbitbench.benchmark.folder.manifest import current_setting
from orbitbench.solvers.registry import BUNDLED

LABELS = [
    "<script>document.title='ran'</script><img src=x onerror=alert(1)>",
    r"\input{absent} 50% & #1 ~^_{ $\frac$",
    "=1+1",
    "a|b *c* [d](e) `f` _g_ &amp; {{ 7*7 }}",
    "_Łódź Москва 北京",
    '[3pt] "quoted", -- more',
]
PLUGIN = """import pathlib
import orbitbench as ob
pathlib.Path({trace!r}).touch()

@ob.register_solver("says")
def says(program, settings):
    claim = settings.options.get("claim", "success")
    return ob.Outcome(claim, [settings.options["x"]], solver_status="<b>why</b>")
"""
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def made(shared_desk):
    plugin = shared_desk.write("says.py", PLUGIN.format(trace=str(shared_desk.folder / "ran")))
    solvers = [{"name": "says", "label": label, "x": 2.0} for label in LABELS]
    solvers += [
        {"name": "says", "label": "liar", "x": 12.0},
        {"name": "says", "label": "quitter", "x": 5.0, "claim": "failed"},
        "scipy:root",
        "scipy:differential-evolution",
    ]
    instances = [{"name": shared_desk.folder / "bowl.py", "label": LABELS[1]}]
    suite = {"name": LABELS[0] + LABELS[1], "seeds": [1, 2], "plugins": [str(plugin)]}
    return ob.bench(
        suite | {"group": [{"instances": instances, "solvers": solvers}]}, shared_desk.folder / "made", jobs=1
    )


@pytest.fixture
def copy(made, desk):
    return shutil.copytree(made.folder, desk.folder / "copy")


def text_of(made, name):
    return (made.folder / name).read_text(encoding="utf-8")


def edit(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_the_csv_has_one_row_a_run_and_no_formula(made):
    rows = list(csv.DictReader(text_of(made, "results.csv").splitlines()))
    assert [row["solver"] for row in rows[:6]] == ["'=1+1" if label == "=1+1" else label for label in LABELS]
    assert [(row["status"], row["seed"]) for row in rows[6:]] == [
        ("rejected", "1"),
        ("failed", "1"),
        ("unsupported", "1"),
        ("solved", "1"),
        ("solved", "2"),
    ]
    assert {"instance", "formulation", "gap", "solve_s"} < set(rows[0])
    assert [row["objective"] for row in (rows[0], rows[8])] == ["1.0", ""]
    assert all(ob.check(made.folder / row["file"]).passed for row in rows if row["status"] == "solved")


def test_labels_stay_text_in_markdown(made):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(text_of(made, "tables.md"))
    assert set(re.findall(r"<(\w+)", page)) == {"h1", "h2", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert set(LABELS) < set(map(html.unescape, re.findall(r"<td>(.*?)</td>", page)))


def test_the_page_is_self_contained_and_labels_stay_text_in_it_and_its_figures(made):
    page = text_of(made, "report.html")
    assert (page.count("<script"), page.count("<img"), page.count("<b>")) == (1, 1, 0)
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert set(LABELS) < set(map(html.unescape, re.findall(r"<td>(.*?)</td>", page)))
    assert all(message in html.unescape(page) for message in made.table.message[~made.table.success])
    figure = ElementTree.fromstring(b64decode(re.search(r'base64,(.*?)"', page)[1]))
    assert set(LABELS[1:]) < {element.text for element in figure.iter()}


PROBE = """<script>
const results = document.querySelector("#results"), seen = {title: document.title};
const rows = () => [...results.querySelectorAll("tbody tr")].filter((row) => !row.hidden);
const column = (n) => rows().map((row) => row.cells[n].textContent);
for (const order of ["ascending", "descending"]) {
  results.querySelectorAll("th")[5].click();
  seen[order] = column(5);
}
const filter = document.querySelector("input");
filter.value = "LIAR";
filter.dispatchEvent(new Event("input"));
seen.filtered = column(2);
addEventListener("load", () => {
  seen.drawn = [...document.images].map((image) => image.naturalWidth > 0);
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


@pytest.mark.slow
@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_a_browser_sorts_filters_and_draws(made, desk):
    page = desk.write("probed.html", text_of(made, "report.html").replace("</body>", PROBE))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={desk.folder / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*?)</body>", shown, re.DOTALL)[1]))
    assert seen["title"].startswith(LABELS[0])
    assert seen["ascending"] == [*["1"] * 7, "10", "-", "-"]
    assert seen["descending"] == ["10", *["1"] * 7, "-", "-"]
    assert (seen["filtered"], seen["drawn"]) == (["liar"], [True])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("document", ["tables", "paper"])
def test_latex_compiles_alone_and_within_a_paper(copy, document):
    paper = r"\documentclass{article}\usepackage{booktabs}"
    paper += r"\begin{document}\input{tables}\typeout{AFTER}\end{document}"
    (copy / "paper.tex").write_text(paper)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", document]
    done = subprocess.run(command, cwd=copy, capture_output=True, errors="replace", timeout=300, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    assert (copy / f"{document}.pdf").exists()
    assert ("AFTER" in done.stdout) == (document == "paper")


@pytest.mark.slow
def test_report_writes_the_same_files_again_and_runs_no_code(made, copy, desk):
    names = ["results.csv", "tables.md", "tables.tex", "report.html"]
    for file in [*(copy / name for name in names), made.folder.parent / "ran"]:
        file.unlink()
    assert desk.run("report copy")[0] == 0
    assert [(copy / name).read_bytes() for name in names] == [
        (made.folder / name).read_bytes() for name in names
    ]
    assert not (made.folder.parent / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("kept", [[], [6], [8], [7, 8]], ids=["none", "rejected", "unsupported", "failed"])
def test_a_folder_without_a_success_has_a_report(made, copy, kept):
    for file in made.table.file.drop(kept):
        (copy / file).unlink()
    benchmark = ob.report(copy)
    assert f"{11 - len(kept)} unfinished" in repr(benchmark)
    assert "unfinished" in benchmark._repr_markdown_()
    assert benchmark.plot().axes[-1].get_title() == "Accuracy against time"


def test_the_manuals_tables_are_rewritten_and_its_prose_is_kept(made, desk):
    rewrite = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/tables.py"))["rewrite"]
    page = desk.write(
        "results.md", "# Results\n\nBefore.\n\n<!-- robust -->\nstale\n<!-- end -->\n\nAfter.\n"
    )
    rewrite(page, made.folder)
    once = page.read_text(encoding="utf-8")
    assert re.search(r"Before.*runs: .*\| best formulation \|.*After", once, re.DOTALL)
    assert "stale" not in once
    rewrite(page, made.folder)
    assert page.read_text(encoding="utf-8") == once


def test_a_damaged_folder_is_refused_by_name(made, copy):
    edit(copy / made.table.file[0], status="fine")
    with pytest.raises(ob.InputError, match=f"{made.table.file[0]}: 'status' is damaged"):
        ob.report(copy)
    runs = json.loads(text_of(made, "manifest.json"))["runs"]
    edit(copy / "manifest.json", runs=[runs[0] | {"key": "../../elsewhere"}])
    with pytest.raises(ob.InputError, match=r"runs\[0\].key"):
        ob.report(copy)
    with pytest.raises(ob.InputError, match=r"has no manifest\.json"):
        ob.report(copy / "runs")


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"objective": 1 + 1e-7}, "same"),
        ({"objective": 1 + 1e-5}, "worse"),
        ({"objective": 0.9}, "better"),
        ({"status": "limit"}, "worse"),
        ({"status": "rejected", "objective": 0.5, "check": {"passed": False}}, "worse"),
    ],
)
def test_compare_tells_what_got_worse(made, copy, changes, verdict):
    edit(copy / made.table.file[0], **changes)
    comparison = ob.compare(made.folder, copy)
    assert list(comparison.table.change) == ["same"] * 10 + [verdict]
    assert comparison.worse == (verdict == "worse")
    assert ob.compare(copy, made.folder).worse == (verdict == "better")


def test_the_command_compare_exits_with_1_on_a_loss(made, copy, desk):
    (copy / made.table.file[2]).unlink()
    setting = json.loads(text_of(made, "manifest.json"))["environment"]
    edit(copy / "manifest.json", environment=setting | {"cpu": "abacus"})
    status, printed, _ = desk.run(f"compare {made.folder} copy")
    assert (status, "1 worse, 10 same." in printed, "unfinished" in printed) == (1, True, True)
    assert printed.endswith(f"The setting changed: CPU {setting['cpu']} to abacus.\n")


@pytest.mark.slow
def test_a_folders_manifest_runs_it_again_with_the_same_results(made, copy, desk):
    for original in ("says.py", "bowl.py"):
        (made.folder.parent / original).unlink()
    again = ob.bench(copy / "manifest.json", "again", jobs=2)
    same = ["instance", "formulation", "solver", "seed", "status", "objective", "file"]
    assert again.table[same].equals(made.table[same])
    assert set(ob.compare(made.folder, "again", tolerance=0).table.change) == {"same"}
    recorded = json.loads(text_of(made, "manifest.json"))
    assert recorded["suite"]["seeds"] == [1, 2]
    assert {"orbitbench", "python", "scipy"} < set(recorded["environment"]["versions"])
    assert (recorded["environment"]["threads"], bool(recorded["environment"]["cpu"])) == (1, True)


def test_a_folder_records_the_version_of_every_installed_solver():
    installed = {backend.library: backend.version() for backend in BUNDLED.values() if not backend.missing()}
    recorded = current_setting(suite_file=None, jobs=1).versions
    for library, version in installed.items():
        assert version in (recorded.get(library), recorded.get(f"{library}-wheels")), library
