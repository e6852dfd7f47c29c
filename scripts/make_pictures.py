"""Redraw the comparison with ``wiener``. Run it from the repository's root: ``python -m scripts.make_pictures``."""

import functools

import numpy as np
from matplotlib.figure import Figure

import fastdeblur as fd
from benchmarks import cases


def draw(name: str, case: cases.Case, images: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(3.2 * len(images), 3.45), layout="constrained")
    for panel, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=0, vmax=1)
        panel.set_title(f"{title}: {-10 * np.log10(np.mean((image - case.truth) ** 2)):.1f} dB", fontsize=10)
        panel.set_axis_off()
    figure.savefig(f"docs/images/{name}.jpg", dpi=100, pil_kwargs={"quality": 88})


def main() -> None:
    case = cases.crop("astronaut", cases.streak(17), 2e-3, 400)
    restored = fd.deblur(case.image, case.psf).image
    tried = (
        cases.padded(functools.partial(fd.restoration.wiener, balance=balance), case, mode)
        for balance in np.geomspace(1e-5, 10, 40)
        for mode in ("linear_ramp", "symmetric", "edge")
    )
    best = min(tried, key=case.error)
    draw("wiener-deblur", case, {"blurred": case.image, "padded wiener, tuned": best, "deblur, defaults": restored})


if __name__ == "__main__":
    main()
