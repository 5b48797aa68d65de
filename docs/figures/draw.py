"""Redraw the pictures that open the pages of docs/problems: `python docs/figures/draw.py [NAME ...]`.

The pictures of the guides are those that the guides' own examples save.
"""

import sys
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import orbitbench as ob

# Sharp at the width of a page, and small enough to keep in the repository.
DOTS_PER_INCH = 110
PALETTE_SIZE = 128

PICTURES = {
    "gyro": lambda: ob.solve("gyro/against-drift").plot("sphere"),
    "correction": lambda: ob.solve("impulsive/mars-2020").plot("semi-axes"),
    "impulsive": lambda: ob.solve("impulsive/mars-2020").plot("hull"),
    "weak-thrust": lambda: ob.solve("weak-thrust/mars-2020").plot("primer"),
    "correction-in-flight": lambda: ob.solve("impulsive/nrho").plot("trajectory"),
    "refueling": lambda: ob.solve("refueling/campaign", options={"effort": 0.3}).plot("timeline"),
    "antenna": lambda: ob.solve("antenna/ivanova-2020").plot("error"),
    "stabilization": lambda: ob.analyze("trade-off", "stabilization/three-axis").plot(),
    "departure": lambda: ob.solve("departure/venus-1961").plot(),
    "lunar-flyby": lambda: ob.solve("lunar-flyby/luna-3").plot(),
    "correction-rule": lambda: ob.solve("correction-rule/ignition").plot(),
    "wave-gait": lambda: ob.solve("wave-gait/off-center").plot(),
    "free-gait": lambda: ob.solve("free-gait/ditch").plot(),
    "waltz": lambda: ob.solve("waltz/varied-pace").plot(),
    "deviation-spline": lambda: ob.solve("deviation-spline/drag").plot(),
}


def save_small(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG file with a palette, which takes about a third of the usual size."""
    full_color = BytesIO()
    figure.savefig(full_color, format="png", dpi=DOTS_PER_INCH)
    image = Image.open(full_color).convert("RGB")
    image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        save_small(PICTURES[name](), Path(__file__).with_name(f"{name}.png"))
