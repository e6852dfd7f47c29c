"""The input, the result and any truth side by side: whole, and enlarged at the centre."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

TITLES = ("input", "result", "truth")


def save(folder: Path, name: str, is_photograph: bool, *images: np.ndarray) -> None:
    figure = Figure(figsize=(4 * len(images), 8), layout="constrained")
    low, level, high = np.nanpercentile(images[0], (16, 50, 99.9))
    for image, title, (whole, zoom) in zip(images, TITLES, figure.subplots(2, len(images)).T, strict=False):
        whole.set_title(title)
        if image.ndim == 1:
            whole.plot(image, linewidth=0.5)
            zoom.plot(image[: len(image) // 4], linewidth=0.5)
            continue
        if is_photograph:
            shown = image / images[0].max()
        else:
            plane, unit = image[len(image) // 2] if image.ndim == 3 else image, 3 * (level - low) or 1
            shown = (np.arcsinh((plane - level) / unit) + 1) / (np.arcsinh((high - level) / unit) + 1.5)
        centre = tuple(slice(length // 3, 2 * length // 3) for length in shown.shape[:2])
        for axes, part in (whole, shown), (zoom, shown[centre]):
            axes.imshow(part.clip(0, 1), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
            axes.set_axis_off()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png")
