"""orbitbench: an optimization workbench for spacecraft guidance, where every answer is checked."""
