"""Published values to compare with."""

# u(0.5, y) in the cavity at Re 1000, by y. O. Botella and R. Peyret, "Benchmark spectral results
# on the lid-driven cavity flow", Computers & Fluids 27 (1998). From a transcription.
CENTRELINE_RE_1000 = {
    0.9766: 0.6644227,
    0.9688: 0.5808359,
    0.9609: 0.5169277,
    0.9531: 0.4723329,
    0.8516: 0.3372212,
    0.7344: 0.1886747,
    0.6172: 0.0570178,
    0.5000: -0.0620561,
    0.4531: -0.1081999,
    0.2813: -0.2803696,
    0.1719: -0.3885691,
    0.1016: -0.3004561,
    0.0703: -0.2228955,
    0.0625: -0.2023300,
    0.0547: -0.1812881,
}
LEAST_STREAM_FUNCTION_RE_1000 = -0.1189366

# u(0.5, y, 0.5) in the cube at Re 1000, by y. S. Albensoeder and H. C. Kuhlmann, "Accurate
# three-dimensional lid-driven cavity flow", J. Comput. Phys. 206 (2005). From a transcription.
CUBE_CENTRELINE_RE_1000 = {
    0.9766: 0.58964,
    0.9688: 0.48443,
    0.9609: 0.39821,
    0.9531: 0.33171,
    0.8516: 0.12183,
    0.7344: 0.07334,
    0.6172: 0.03905,
    0.5000: 0.00802,
    0.4531: -0.00612,
    0.2813: -0.10999,
    0.1719: -0.25160,
    0.1016: -0.27293,
    0.0703: -0.23696,
    0.0625: -0.22283,
    0.0547: -0.20623,
}

# Picard iterations for m = 0 to 3 at h = 1/256, by Re; None is no convergence in 500. Table 1 of
# C. Evans, S. Pollock, L. G. Rebholz and M. Xiao, arXiv:1810.08455.
PICARD_TABLE: dict[int, tuple[int | None, ...]] = {
    1000: (36, 32, 29, 26),
    2000: (48, 41, 40, 34),
    3000: (86, 49, 45, 37),
    4000: (158, 59, 46, 40),
    5000: (363, 55, 48, 44),
    6000: (None, 62, 55, 49),
    7000: (None, 65, 61, 53),
    8000: (None, 78, 70, 58),
    9000: (None, 94, 83, 68),
    10000: (None, 105, 97, 71),
}
