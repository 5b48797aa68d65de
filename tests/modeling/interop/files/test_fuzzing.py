"""A damaged model file is refused with its place, or is another model. It never crashes."""

import random
import runpy
from pathlib import Path

import pytest

import orbitbench as ob

MATRIX = runpy.run_path(str(Path(__file__).with_name("test_matrix_formats.py")))
NL = runpy.run_path(str(Path(__file__).with_name("test_nl.py")))
MORE_MPS = "QUADOBJ\n a b 1\nSOS\n S1 SOS s\n  a 1\n  b 2\nINDICATORS\n IF least open 1\nENDATA"
MORE_LP = "Subject To\n q: [ a ^ 2 + b * c ] <= 4\n d = 1 -> a <= 2\nBinaries\n d\nEnd"
SAMPLES = {
    "plan.mps": MATRIX["PLAN"].replace("least     7", "").replace("ENDATA", MORE_MPS).encode(),
    "choices.lp": MATRIX["CHOICES"].replace("End", MORE_LP).encode(),
    "text.nl": NL["nl"](*NL["MODEL"], **NL["SIZES"]),
    "binary.nl": NL["nl"](*NL["MODEL"], form="little-endian", **NL["SIZES"]),
}
PIECES = [
    b"",
    b" ",
    b"\n",
    b"-",
    b"-1",
    b"0",
    b"9" * 25,
    b"1e999",
    b"-1e30",
    b"nan",
    b"\0",
    b"\xff\xff\xff\x7f",
]
PIECES += [b"[", b"]", b":", b"<=", b"->", "²".encode(), "٣".encode(), b"$", b"*", b"\\"]


def damage(content, draw):
    for _ in range(draw.randint(1, 3)):
        start, source = draw.randrange(len(content) + 1), draw.randrange(len(content) + 1)
        piece = draw.choice(
            [draw.choice(PIECES), draw.randbytes(1), content[source : source + draw.randint(1, 30)]]
        )
        content = content[:start] + piece + content[start + draw.choice([0, 1, 1, 2, 4, 12, 10**6]) :]
    return content


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_refused_or_harmless(tmp_path, name, count):
    draw, path, refused = random.Random(count), tmp_path / name, 0
    path.write_bytes(SAMPLES[name])
    ob.read(path)
    for _ in range(count):
        path.write_bytes(damage(SAMPLES[name], draw))
        try:
            program = ob.read(path).program()
        except ob.InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
        else:
            assert (program.lower <= program.upper).all()
            assert program.evaluate(program.guess)[1].size == program.constraint_lower.size
    assert count / 2 < refused < count
