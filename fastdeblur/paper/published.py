"""The means that the paper prints, for FWHM 10′, 14′, 23′ and 33′. They are shown for comparison, and never used."""

#: Tables 1 to 3: the rrms of Wiener and of Tikhonov in per cent, σ̂/σ, and λ.
RESTORATION = {
    1: [
        (31.29, 30.88, 1.002, 0.73),
        (33.62, 33.07, 1.001, 0.75),
        (38.38, 37.45, 1.001, 0.79),
        (43.29, 41.73, 1.001, 0.79),
    ],
    2: [
        (30.97, 30.66, 0.96, 0.74),
        (33.24, 32.80, 0.96, 0.77),
        (37.86, 37.12, 0.95, 0.80),
        (42.54, 41.30, 0.93, 0.81),
    ],
    3: [
        (30.25, 29.96, 0.91, 0.73),
        (32.29, 31.90, 0.91, 0.76),
        (36.49, 35.85, 0.90, 0.79),
        (40.76, 39.71, 0.89, 0.81),
    ],
}
#: Table 4, for β = 1, 0.5, 0.25, 0.15 and 0.1.
WRONG_SPECTRUM = [
    (1.01, 1.03, 1.10, 1.14, 1.16),
    (1.02, 1.03, 1.10, 1.14, 1.16),
    (1.02, 1.05, 1.11, 1.15, 1.17),
    (1.04, 1.07, 1.16, 1.21, 1.23),
]
#: Table 5: the change in (skewness, kurtosis) of the blurred, the noisy and the deblurred map.
MOMENTS = [
    [(-0.018, 0.012), (-0.074, 0.049), (-0.022, 0.018)],
    [(-0.024, 0.016), (-0.078, 0.051), (-0.024, 0.020)],
    [(-0.038, 0.021), (-0.088, 0.054), (-0.030, 0.025)],
    [(-0.052, 0.022), (-0.098, 0.055), (-0.035, 0.032)],
]
#: §6: the multipole up to which power is recovered.
REACH = [800, 700, 500, 400]
#: Fig. 15: the residual's standard deviation with 121 PSFs, and with one.
VARYING = (0.41, 0.43)
