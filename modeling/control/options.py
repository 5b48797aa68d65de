"""The names and limits that formulations use to annotate their options. Quick to import."""

from typing import Literal

Transcription = Literal["radau", "hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]

TOLERANCE = 1e-6  # the relative error that the checker allows by default

# Beyond these a run would exhaust a workstation's memory or its user's patience.
MAX_INTERVALS = 100_000
MAX_REFINED_INTERVALS = 20_000
MAX_UNKNOWNS = 5_000_000
MAX_STARTS = 1000
MAX_PHASES = 1000

MAX_DEGREE = 10  # coefficients of higher powers lose too many digits
