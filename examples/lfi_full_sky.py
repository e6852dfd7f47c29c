"""The paper's four Planck-LFI channels on the whole sky: ``python examples/lfi_full_sky.py [NSIDE [PICTURE]]``."""

import sys

import ducc0
import numpy as np
from matplotlib.figure import Figure

import fastdeblur as fd


def main(nside: int | str = 1024, picture: str = "lfi-full-sky.png") -> None:
    nside, rng = int(nside), np.random.default_rng(0)
    lmax, pixel = 2 * nside, np.degrees(np.sqrt(np.pi / 3) / nside) * 60
    grid = {"lmax": lmax, "spin": 0, "nthreads": 0, **ducc0.healpix.Healpix_Base(nside, "RING").sht_info()}
    ell, is_axial = np.concatenate([np.arange(m, lmax + 1) for m in range(lmax + 1)]), np.s_[: lmax + 1]
    modes = (rng.normal(size=ell.size) + 1j * rng.normal(size=ell.size)) / np.sqrt(2)
    modes[is_axial] = np.sqrt(2) * modes[is_axial].real
    modes *= np.sqrt(fd.cmb.theory_cl()[ell])
    truth, degrees = ducc0.sht.synthesis(alm=modes[None], **grid)[0], np.arange(lmax + 1)

    def band_power(sky: np.ndarray) -> np.ndarray:
        found = ducc0.sht.adjoint_synthesis(map=sky[None], **grid)[0] * 4 * np.pi / sky.size
        return np.bincount(ell, np.abs(found) ** 2) * degrees / (2 * np.pi) * 1e6

    figure, true_power = Figure(figsize=(10, 5.6), layout="constrained"), band_power(truth)
    print("| Channel | λ | σ̂ / σ | FWHM, arcmin | Error before | Error after |\n|---|---|---|---|---|---|")
    for panel, channel in zip(figure.subplots(2, 2).flat, fd.cmb.LFI_CHANNELS, strict=True):
        beam = np.exp(-ell * (ell + 1) * np.radians(channel.fwhm / 60) ** 2 / (16 * np.log(2)))
        blurred, sigma = ducc0.sht.synthesis(alm=(beam * modes)[None], **grid)[0], channel.sigma(pixel)
        result = fd.sphere.deblur(sky := rng.normal(blurred, sigma), channel.fwhm)
        before, after = (np.std(each - truth) / np.std(truth) for each in (sky, result.image))
        print(
            f"| {channel.frequency:g} GHz | {result.lam:.2f} | {result.sigma / sigma:.3f} "
            f"| {channel.fwhm:g} → {result.fwhm:.1f} | {before:.0%} | {after:.0%} |"
        )
        powers = {"true": true_power, "blurred": band_power(blurred), "deblurred": band_power(result.image)}
        for name, power in powers.items():
            panel.plot(degrees[2:], power[2:], label=name, linewidth=0.6)
        panel.set(
            title=f"{channel.frequency:g} GHz", xlabel="ℓ", ylabel="ℓ(ℓ+1) Cℓ / 2π, μK²", xlim=(0, min(lmax, 1500))
        )
    panel.legend()
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
