"""MkDocs hooks, which let the same Markdown read well in a checkout and on the site.

The notebooks become pages, with their stored outputs. Equations become MathML, which a browser sets without
a script.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
LINK_TO_NOTEBOOK = re.compile(r"\]\(\.\./((?:\.\./)*notebooks/[\w-]+)\.ipynb")
EQUATION = re.compile(r'<(div|span) class="arithmatex">(.*?)</\1>', re.DOTALL)
FUNCTION_NAME = re.compile(r"<mi>(sin|cos|tan|cot|arccos|exp|ln|log)</mi>")  # which TeX sets apart
# The converter does not know the first, and stretches the others to the height of the whole line.
SYNONYMS = {"{aligned}": "{align*}", r"\lVert": r"\|", r"\rVert": r"\|", r"\lvert": "|", r"\rvert": "|"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each notebook, and a file for each of its figures."""
    for notebook in NOTEBOOKS.glob("*.ipynb"):
        page, resources = MarkdownExporter().from_filename(str(notebook), {"unique_key": notebook.stem})
        page = page.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
        page = page.replace(' border="1" class="dataframe"', "")  # the theme styles only plain tables
        for name, content in {f"{notebook.stem}.md": page, **resources["outputs"]}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links at the notebooks' pages, which lie one folder further in than the notebooks."""
    return LINK_TO_NOTEBOOK.sub(r"](\1.md", markdown)


def on_page_content(content: str, **_: object) -> str:
    """Typeset the equations."""
    return EQUATION.sub(typeset, content)


def typeset(equation: re.Match[str]) -> str:
    tag, latex = equation[1], html.unescape(equation[2])
    for written, synonym in SYNONYMS.items():
        latex = latex.replace(written, synonym)
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    mathml = FUNCTION_NAME.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    return f'<{tag} class="equation">{mathml}</{tag}>'
