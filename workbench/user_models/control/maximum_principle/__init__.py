"""Tests Pontryagin's principle along a flight, from the flight alone. `assessment.assess` is the way in."""
