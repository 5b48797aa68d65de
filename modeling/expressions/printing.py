"""Expressions and models as equations, in plain text and in LaTeX."""

import html
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from math import inf, isinf
from typing import NamedTuple

import casadi as ca

from orbitbench.modeling.expressions.graph import OPERATION_NAMES

MAX_NODES = 80  # of one expression; the rest is shown as dots

_RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


class _Form(NamedTuple):
    """How an operation is written. An operand whose binding is under its `needs` is put in parentheses."""

    text: str
    latex: str
    binding: int
    needs: tuple[int, ...]


_FORMS = {
    "add": _Form("{0} + {1}", "{0} + {1}", _SUM, (_SUM, _SUM)),
    "sub": _Form("{0} - {1}", "{0} - {1}", _SUM, (_SUM, _PRODUCT)),
    "neg": _Form("-{0}", "-{0}", _SUM, (_PRODUCT,)),
    "mul": _Form("{0}·{1}", r"{0} \cdot {1}", _PRODUCT, (_PRODUCT, _PRODUCT)),
    "twice": _Form("2·{0}", r"2 \cdot {0}", _PRODUCT, (_PRODUCT,)),
    "div": _Form("{0}/{1}", r"\frac{{{0}}}{{{1}}}", _PRODUCT, (_PRODUCT, _POWER)),
    "inv": _Form("1/{0}", r"\frac{{1}}{{{0}}}", _PRODUCT, (_POWER,)),
    "sq": _Form("{0}²", "{{{0}}}^2", _POWER, (_ATOM,)),
    "pow": _Form("{0}^{1}", "{{{0}}}^{{{1}}}", _POWER, (_ATOM, _ATOM)),
    "constpow": _Form("{0}^{1}", "{{{0}}}^{{{1}}}", _POWER, (_ATOM, _ATOM)),
    "sqrt": _Form("√({0})", r"\sqrt{{{0}}}", _ATOM, (_RELATION,)),
    "fabs": _Form("|{0}|", r"\left|{0}\right|", _ATOM, (_RELATION,)),
    "le": _Form("{0} ≤ {1}", r"{0} \le {1}", _RELATION, (_SUM, _SUM)),
    "lt": _Form("{0} < {1}", r"{0} < {1}", _RELATION, (_SUM, _SUM)),
    "eq": _Form("{0} = {1}", "{0} = {1}", _RELATION, (_SUM, _SUM)),
    "ne": _Form("{0} ≠ {1}", r"{0} \ne {1}", _RELATION, (_SUM, _SUM)),
    "if_else_zero": _Form("[{0}]·{1}", r"[{0}] \cdot {1}", _PRODUCT, (_RELATION, _PRODUCT)),
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
)


def latex_words(words: str) -> str:
    """A user's text inside an equation. Characters that TeX or HTML would act on are spelled out."""
    spelled = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "<": "{<}\\,", ">": "{>}"}
    spelled |= {character: f"\\{character}" for character in "_#$%&{}"}
    pieces = re.split(r"([\\^~<>_#$%&{}])", " ".join(words.split()))
    return " ".join(spelled.get(piece) or rf"\text{{{piece}}}" for piece in pieces if piece)


@dataclass(frozen=True)
class Printer:
    """Writes text, or LaTeX. `names` are by symbols' hashes; otherwise CasADi's `z_0` is shown as z[0]."""

    latex: bool = False
    names: Mapping[int, str] = field(default_factory=dict)

    def name(self, name: str) -> str:
        """A symbol's name. In LaTeX an index is a subscript, and a Greek letter's name that letter."""
        if not self.latex:
            return name
        if indexed := re.fullmatch(r"(.+)\[([^][]+)\]", name):
            return f"{{{self.name(indexed[1])}}}_{{{latex_words(indexed[2])}}}"
        if name in _GREEK.split():
            return f"\\{name}"
        return name if re.fullmatch("[A-Za-z]", name) else latex_words(name)

    def number(self, value: float) -> str:
        """A number to six significant digits."""
        if isinf(value):
            return "-" * (value < 0) + (r"\infty" if self.latex else "∞")
        digits = f"{value + 0:.6g}"
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}" if self.latex else r"e\1\2", digits)

    def expression(self, scalar: ca.SX) -> str:
        """A scalar expression, cut short by dots if it is long."""
        return self._write(scalar, _RELATION, count())

    def relation(self, written: str, lower: float, upper: float) -> str:
        """An expression that is already written, between its bounds."""
        below, above = (r"\le", r"\ge") if self.latex else ("≤", "≥")
        if lower == upper:
            return f"{written} = {self.number(upper)}"
        if upper == inf:
            return written if lower == -inf else f"{written} {above} {self.number(lower)}"
        start = "" if lower == -inf else f"{self.number(lower)} {below} "
        return f"{start}{written} {below} {self.number(upper)}"

    def _write(self, node: ca.SX, needed: int, visits: Iterator[int]) -> str:
        """A node, in parentheses if it binds less than `needed`. `visits` counts the nodes written."""
        is_too_long = next(visits) >= MAX_NODES
        if node.is_constant():
            written = self.number(float(node))
            unsigned_binding = _PRODUCT if r"\times" in written else _ATOM
            binding = _SUM if written.startswith("-") else unsigned_binding
        elif node.is_symbolic():
            name = node.name()
            return self.name(self.names.get(node.element_hash()) or re.sub(r"_(\d+)$", r"[\1]", name))
        elif is_too_long:
            return r"\dots" if self.latex else "…"
        else:
            written, binding = self._operation(node, visits)
        return written if binding >= needed else self._parentheses(written)

    def _operation(self, node: ca.SX, visits: Iterator[int]) -> tuple[str, int]:
        """An operation with its operands, and how tightly it binds."""
        name = OPERATION_NAMES.get(node.op())
        if name is None:
            return self.name("function") + self._parentheses(r"\dots" if self.latex else "…"), _ATOM
        if name in ("add", "sub"):
            return self._sum(node, visits), _SUM
        if name not in _FORMS:
            operands = ", ".join(self._write(node.dep(i), _RELATION, visits) for i in range(node.n_dep()))
            return (rf"\operatorname{{{name}}}" if self.latex else name) + self._parentheses(operands), _ATOM
        form = _FORMS[name]
        is_fraction = self.latex and name in ("div", "inv")  # its bar does the work of parentheses
        needs = [_RELATION] * len(form.needs) if is_fraction else form.needs
        parts = [self._write(node.dep(i), needed, visits) for i, needed in enumerate(needs)]
        template = form.latex if self.latex else form.text
        return template.format(*parts).replace("+ -", "- "), form.binding

    def _sum(self, node: ca.SX, visits: Iterator[int]) -> str:
        """A chain of additions and subtractions. A long one shows its first terms, and then dots once."""
        later_terms = []
        while (name := OPERATION_NAMES.get(node.op())) in ("add", "sub"):
            later_terms.append((_FORMS[name], node.dep(1)))
            node = node.dep(0)
        written = self._write(node, _SUM, visits)
        for form, term in reversed(later_terms):
            if next(visits) >= MAX_NODES:
                written += r" + \dots" if self.latex else " + …"
                break
            written = form.text.format(written, self._write(term, form.needs[1], visits))
        return written.replace("+ -", "- ")

    def _parentheses(self, written: str) -> str:
        return rf"\left({written}\right)" if self.latex else f"({written})"


Line = tuple[str, str, str]  # a heading such as "subject to", a written equation, and a remark


def as_latex(lines: Iterable[Line]) -> str:
    """Lines that are written in LaTeX, as one aligned display."""
    rows = (
        rf"& {latex_words(head)} && {equation} && {latex_words(remark)}" for head, equation, remark in lines
    )
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def as_html(title: str, lines: Iterable[Line]) -> str:
    """Lines that are written in text, as a table that MathJax leaves alone."""

    def cell(tag: str, text: str) -> str:
        return f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>'

    rows = [cell("th", head) + cell("td", equation) + cell("td", remark) for head, equation, remark in lines]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    caption = f"<caption>{html.escape(title)}</caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'


def as_text(title: str, lines: Iterable[Line]) -> str:
    """Lines that are written in text, under their title."""
    rows = (f"  {head:<11}{equation}{f'   ({remark})' if remark else ''}" for head, equation, remark in lines)
    return "\n".join([title, *rows])
