"""Changes of a program that apply themselves and map the answer back. None calls a solver."""
