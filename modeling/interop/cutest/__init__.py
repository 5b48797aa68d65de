"""The CUTEst collection (Gould, Orban and Toint, 2015) in the Python form of S2MPJ (Gratton and Toint, 2025)."""
