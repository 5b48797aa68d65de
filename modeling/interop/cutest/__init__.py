"""The CUTEst collection (Gould, Orban and Toint, 2015) in the Python form of Gratton and Toint's S2MPJ."""
