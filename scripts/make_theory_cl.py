"""Rewrite fastdeblur/cmb/theory_cl.txt. Run it from the repository's root, after ``pip install camb``."""

import camb
import numpy as np

H, OMEGA_B, OMEGA_C, TOP = 0.7, 0.05, 0.25, 4500
# The paper states neither an amplitude nor reionisation. This is about the measured A_s exp(-2τ), with τ = 0.
AMPLITUDE = 1.88e-9


def main() -> None:
    parameters = camb.set_params(
        H0=100 * H,
        ombh2=OMEGA_B * H**2,
        omch2=OMEGA_C * H**2,
        mnu=0,
        omk=0,
        ns=1,
        As=AMPLITUDE,
        lmax=TOP + 500,
    )
    parameters.Reion.Reionization = False
    band_powers = camb.get_results(parameters).get_cmb_power_spectra(CMB_unit="muK")["total"][:, 0]
    ell = np.concatenate([np.arange(2, 30), np.arange(30, 2000, 10), np.arange(2000, TOP + 1, 25)])
    header = (
        f"Lensed CMB temperature spectrum from CAMB {camb.__version__}, written by scripts/make_theory_cl.py.\n"
        f"Flat, h = {H}, Omega_b = {OMEGA_B}, Omega_c = {OMEGA_C}, n_s = 1, A_s = {AMPLITUDE}, no reionisation.\n"
        "ell, ell (ell + 1) C_ell / (2 pi) in microkelvin squared"
    )
    np.savetxt("fastdeblur/cmb/theory_cl.txt", np.column_stack([ell, band_powers[ell]]), "%d %.5g", header=header)


if __name__ == "__main__":
    main()
