"""``fastdeblur paper``: rerun the experiments, print the tables and save the figures."""

from argparse import Namespace

from tqdm import tqdm

from ..files.formats import atomic
from ..paper import figures, planck, speed, tables, varying
from ..paper.simulation import Table, Trials
from ..plotting import canvas

_FILES = ("tables.md", "maps.png", "correlations.png", "spectra.png", "varying.png", "timing.png")


def main(options: Namespace) -> int:
    """Run everything."""
    paths = [options.output / name for name in _FILES]
    if not options.overwrite and (taken := next((path for path in paths if path.exists()), None)):
        raise ValueError(f"{taken} already exists; pass --overwrite to replace it, or choose another -o")
    options.output.mkdir(parents=True, exist_ok=True)
    count, sides = (3, (128, 256, 512)) if options.quick else (100, (128, 256, 512, 1024, 2048))
    text = []

    def show(part: Table | str) -> None:
        text.append(part if isinstance(part, str) else part.markdown())
        tqdm.write(text[-1])

    with tqdm(leave=False, disable=None) as progress:
        trials = Trials(count, options.seed, progress.update)
        progress.reset((5 + len(tables.BETAS)) * count + tables.boundary_trials(trials) + 1 + len(sides))
        show(f"Means of {count} realisations, with the paper's values in brackets.\n")
        for number in (1, 2, 3):
            show(tables.restoration_table(trials, number))
        for make in (tables.wrong_spectrum_table, tables.moments_table, tables.boundaries_table):
            show(make(trials))
        show(planck.reach_table(survey := planck.survey(trials)))
        show(varying.comparison_table(comparison := varying.compare(trials.rng(8))))
        trials.tick()
        show(speed.times_table(sides, seconds := speed.times(trials, sides)))

    policy: atomic.Policy = "replace" if options.overwrite else "refuse"
    atomic.publish(paths[0], "\n".join(text).encode(), policy)
    drawings = (
        lambda: figures.maps(survey),
        lambda: figures.correlations(survey),
        lambda: figures.spectra(survey),
        lambda: figures.varying(comparison),
        lambda: figures.timing(sides, seconds),
    )
    for path, draw in zip(paths[1:], drawings, strict=True):
        atomic.publish(path, canvas.png(draw), policy)
    print(f"Tables and figures are in {options.output}")
    return 0
