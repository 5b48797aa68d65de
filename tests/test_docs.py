"""The manual's examples and the notebooks run as written."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import orbitbench as ob
from orbitbench.modeling.strategies import REDUCTIONS, STEPS

ROOT = Path(__file__).parent.parent
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(arguments, folder, expected=0):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == expected, f"{arguments}\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def run_command(line, folder):
    expected = re.search(r"# exits (\d)$", line)
    command, _, redirection = line.partition(" > ")
    printed = run(["-m", *shlex.split(command, comments=True)], folder, int(expected[1]) if expected else 0)
    if redirection:
        (folder / redirection.split()[0]).write_text(printed, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    """A block that starts with a file's name as a comment is that file. Python blocks form one script."""
    script, commands = [], []
    for language, code in blocks(page):
        if named := re.match(r"# ([\w-]+\.(?:py|toml|csv))\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            script.append(code)
        elif language == "sh":
            commands += [
                line for line in code.replace("\\\n", " ").splitlines() if line.startswith("orbitbench")
            ]
    (tmp_path / "page.py").write_text("\n".join(script), encoding="utf-8")
    run(["page.py"], tmp_path)
    for line in commands:
        run_command(line, tmp_path)
    for language, code in blocks(page):
        if language == "toml" and "problem" in tomllib.loads(code):
            (tmp_path / "shown.toml").write_text(code, encoding="utf-8")
            ob.load_instance(tmp_path / "shown.toml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_index_lists_every_page_and_notebook():
    index = ROOT / "docs/index.md"
    text = index.read_text(encoding="utf-8")
    assert [file.name for file in [*MANUAL, *NOTEBOOKS] if file != index and file.name not in text] == []


def test_the_python_reference_has_every_public_name():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert [name for name in ob.__all__ if f"::: orbitbench.{name}\n" not in page] == []


def test_the_manual_describes_every_public_name():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in ob.__all__ if f"ob.{name}" not in manual or not getattr(ob, name)] == []


def test_the_manual_explains_every_step():
    page = (ROOT / "docs/reference/models-and-modes.md").read_text(encoding="utf-8")
    assert [name for name in STEPS | REDUCTIONS if f"| `{name}` |" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_figures(path, tmp_path):
    assert "image/png" in path.read_text(encoding="utf-8")
    execute = "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4), timeout=600)"
    run(["-c", execute, str(path)], tmp_path)
