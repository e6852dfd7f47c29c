"""The asv suite. A larger ``track_`` value is worse, so ratios are ours over theirs."""

import fastdeblur as fd
from fastdeblur.runtime.timing import median_times

from . import (
    adaptive,
    blind_psfs,
    cases,
    contests,
    exposures,
    large_files,
    quality,
    resources,
    restore,
    stacks,
    star_psfs,
)


def _ratio(calls, rival):
    times = median_times({name: calls[name] for name in (contests.OURS, rival)}, rounds=3)
    return times[contests.OURS] / times[rival]


class _Contest:
    """The time and memory of our call, and its time over the first rival's. Subclasses name the ``contest``."""

    timeout = 300

    def setup(self, *parameters):
        self.calls = self.contest(*parameters)
        self.calls[contests.OURS]()

    def time_ours(self, *parameters):
        self.calls[contests.OURS]()

    def peakmem_ours(self, *parameters):
        self.calls[contests.OURS]()

    def track_ratio(self, *parameters):
        return _ratio(self.calls, list(self.calls)[1])

    track_ratio.unit = "ratio"


class _Direct(_Contest):
    params = [[340, 1009, 1024, 2048], ["float64", "float32"], [1, 2]]
    param_names = ["side", "dtype", "workers"]


class Transforms(_Direct):
    contest = staticmethod(contests.transforms)


class GCV(_Direct):
    contest = staticmethod(contests.gcv)


class Givens(_Direct):
    contest = staticmethod(contests.givens)


class PlannedSolve(_Direct):
    contest = staticmethod(contests.planned_solve)

    def track_allocated(self, side, dtype, workers):
        return resources.allocated(self.calls[contests.OURS]) / contests.sky(side, dtype).image.nbytes

    track_allocated.unit = "images"


class WholeCall(_Direct):
    contest = staticmethod(contests.whole_call)


class DefaultOnTheSky(_Contest):
    params, param_names = [340, 1024], ["side"]
    contest = staticmethod(contests.default_on_the_sky)


class DefaultCall(_Contest):
    params, param_names = [list(cases.REAL_IMAGES), [1024, 4096]], ["image", "side"]
    contest = staticmethod(contests.default_call)

    def track_ratio_to_diplib(self, *parameters):
        return _ratio(self.calls, "diplib")

    def time_planned(self, *parameters):
        self.calls["planned"]()

    def time_float32(self, *parameters):
        self.calls["float32"]()

    track_ratio_to_diplib.unit = "ratio"


class DefaultOnAFile(_Contest):
    params, param_names = list(cases.REAL_FILES), ["file"]
    contest = staticmethod(contests.default_on_a_file)


class Restoration(_Contest):
    params, param_names = ["wiener", "unsupervised_wiener", "richardson_lucy"], ["function"]
    contest = staticmethod(contests.restoration)


class GridProduct(_Contest):
    params, param_names = [["linear", "nearest"], ["source", "image"]], ["interpolation", "model"]
    contest = staticmethod(contests.grid_product)


class GridProductAgainstPyLops(_Contest):
    contest = staticmethod(contests.grid_product_against_pylops)


class Batch(_Contest):
    params, param_names = [32, 64, 128, 512], ["side"]
    contest = staticmethod(contests.batch)

    def track_ratio_to_planned_scipy(self, side):
        return _ratio(self.calls, "planned scipy")

    def track_ratio_to_one_thread(self, side):
        return _ratio(self.calls, "one thread")

    def track_defaults_over_gcv(self, side):
        return 1 / _ratio(self.calls, "defaults")

    track_ratio_to_planned_scipy.unit = track_ratio_to_one_thread.unit = track_defaults_over_gcv.unit = "ratio"


class BatchScaling:
    params, param_names, timeout = [100, 1000], ["frames"], 300

    def track_seconds_a_frame(self, frames):
        return resources.batch_cost(frames)[0]

    def track_extra_bytes(self, frames):
        return resources.batch_cost(frames)[1]

    track_seconds_a_frame.unit, track_extra_bytes.unit = "seconds", "bytes"


class ColdStart:
    params, param_names, timeout = list(resources.STAGES), ["stage"], 300

    def setup_cache(self):
        return resources.cold_start()

    def track_seconds(self, seconds, stage):
        return seconds[stage]

    track_seconds.unit = "seconds"


class Command:
    timeout = 300

    def track_seconds(self):
        return resources.command_seconds()

    track_seconds.unit = "seconds"


class Memory:
    params, param_names, timeout = list(resources.PEAKS), ["call"], 900

    def track_images_at_peak(self, call):
        return resources.images_at_peak(call)

    track_images_at_peak.unit = "images"


class _Figures:
    """Subclasses name a table of ``figures``, each a function that returns a number."""

    param_names, timeout = ["figure"], 900

    def setup(self, figure):
        self.value = float(self.figures[figure]())  # here, because missing data skip a benchmark only in set-up

    def track_figure(self, figure):
        return self.value


class Quality(_Figures):
    figures = quality.FIGURES
    params = list(figures)


class FindingPSFs(_Figures):
    figures = {
        "stars, error with 3% of NaN": lambda: star_psfs.missing_pixels(0.03),
        "stars, error of a grid": lambda: star_psfs.varying_psf()["field"],
        "stars, seconds at 1024²": star_psfs.cpu_seconds,
        "bead, error": star_psfs.widefield_bead,
        "Levin, worst error over the measured kernel's": lambda: max(
            blind_psfs.outcome(case).ratio for case in blind_psfs.levin_cases()
        ),
        "photograph, seconds at 256²": lambda: blind_psfs.cpu_seconds(cases.levin(1).image),
        "photograph, seconds at 12 megapixels": lambda: blind_psfs.cpu_seconds(
            blind_psfs.large_case().image, channel_axis=-1
        ),
    }
    params = list(figures)


class MicroscopePSF:
    params, param_names = [None, 1.0], ["pinhole"]

    def time_psf(self, pinhole):
        fd.microscope_psf((33, 65, 65), (0.2, 0.08, 0.08), na=1.4, wavelength=0.52, pinhole=pinhole)


class Adaptive(_Figures):
    figures = {
        "loss to TV in dB": lambda: -adaptive.gain_over_tv(),
        "time over wiener": adaptive.time_over_wiener,
        "memory in images": adaptive.memory_in_images,
    }
    params = list(figures)


class Restore(_Figures):
    figures = restore.FIGURES
    params = list(figures)


class Combine(_Figures):
    figures = {
        "loss to the plain mean in dB": lambda: -exposures.seeing_gain(),
        "shift error in pixels": exposures.shift_error,
        "an added frame, over wiener": lambda: (lambda each, _, wiener: each / wiener)(*exposures.cost_of_a_frame()),
        "memory for 32 frames, in frames": lambda: exposures.peak_memory(32),
    }
    params = list(figures)


class Matching(_Contest):
    contest = staticmethod(contests.matching)


class Target(_Contest):
    params, param_names = ["sky", "Gaussian, 1% noise", "1% NaN"], ["image"]
    contest = staticmethod(contests.target)


class Nonlinear(_Contest):
    params, param_names = [list(contests.NONLINEAR), ["Gaussian, 1% noise", "shake, 1% noise"]], ["kind", "image"]
    contest = staticmethod(contests.nonlinear)


class Stacks:
    params, param_names, timeout = (
        [list(stacks.STACKS), [*stacks.CALLS, stacks.BASELINE, "DIPlib"]],
        ["stack", "call"],
        900,
    )

    def setup(self, stack, call):
        found = stacks.against_scipy(stack)
        self.error, seconds = found.get(call) or stacks.diplib_at_its_best(stack)
        self.ratio = seconds / found[stacks.BASELINE][1]

    def track_time_over_scipy(self, stack, call):
        return self.ratio

    def track_error(self, stack, call):
        return self.error

    track_time_over_scipy.unit, track_error.unit = "ratio", "relative error"


class WholeSky(_Contest):
    contest = staticmethod(lambda: contests.whole_sky(1024))

    def track_ratio_to_healpy(self):
        return _ratio(self.calls, "healpy")

    track_ratio_to_healpy.unit = "ratio"


class SkyBeyondTwiceNside(WholeSky):
    contest = staticmethod(lambda: contests.whole_sky(256, lmax=640))


class MaskedSky(_Contest):
    contest = staticmethod(lambda: contests.whole_sky(256, masked=True))


class SkyMemory:
    timeout = 300

    def track_maps_at_peak(self):
        return large_files.sky_maps_at_peak()

    track_maps_at_peak.unit = "maps"


class Tiled:
    params, param_names, timeout = [10240, 32768], ["side"], 900

    def setup_cache(self):
        return {side: large_files.tiled_cost(side) for side in self.params}

    def track_peak(self, costs, side):
        return costs[side][1]

    def track_time_a_pixel_over_whole(self, costs, side):
        return costs[side][2]

    track_peak.unit, track_time_a_pixel_over_whole.unit = "bytes", "ratio"


class TiledOnACluster:
    timeout = 900

    def track_two_workers_over_one(self):
        return 1 / large_files.second_worker_gain()

    track_two_workers_over_one.unit = "ratio"
