"""Warnings that name whatever in an input is not restored, or is not in the output.

A reader warns of what no output keeps. The rest depends on the output's format, and is found here.
"""

from collections.abc import Sequence
from pathlib import Path

from ...common.warnings import Advice, Notice, Notices
from ..formats import pictures, registry
from ..formats.fits import extensions, sky_maps
from ..formats.image_file import ImageFile

_MOST_NAMED = 20


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def of_file(whole: ImageFile, restored: Sequence[ImageFile], target: Path) -> Notices:
    """About the other parts of the file that ``whole`` describes."""
    done = {image.part for image in restored}
    others = {part: name for part, name in whole.contents.items() if part not in done}
    if whole.header is not None and registry.format_of(target) is registry.FITS:
        # Errors are propagated or renamed, and flags stay true.
        described = {extension.hdu for image in restored for extension in image.extensions}
        described |= {index for index, hdu in enumerate(whole.native["hdus"]) if hdu.name == extensions.SUPPORT}
        skies = {index for index, hdu in enumerate(whole.native["hdus"]) if sky_maps.is_map_table(hdu)}
        copied = [part for part in others if int(part) in (set(whole.image_hdus) | skies) - described]
        if not copied:
            return ()
        kinds = "images or HEALPix tables" if skies else "images"
        text = f"these {kinds} were copied, and not restored: {_listed([others[part] for part in copied])}"
        return (Notice("kept-unchanged", f"{text}; to restore one, name it as in {whole.path.name}[{copied[0]}]"),)
    text = f"the output lacks {_listed(list(others.values()))}"
    if skipped := [part for part in whole.parts if part in others]:
        text += f"; {whole.path.name}[{skipped[0]}] names another image"
    return (Notice("part-left-out", text),) if others else ()


def of_image(image: ImageFile, target: Path) -> Notices:
    """About the metadata of one image, and its alpha channel."""
    own, written = registry.format_of(image.path), registry.format_of(target)
    notes = registry.losses(target, image) + pictures.left_out(target, image)
    lost = list(image.metadata) if own.written_as is not written else []
    if own.has_axes and not written.has_axes:
        lost += ["the names of its axes"] * bool(set(image.axes) & set("ZCT")) + ["its voxel size"] * bool(image.voxel)
    if lost:
        notes += (Notice("part-left-out", f"the {written.name} output lacks {_listed(lost)}"),)
    if image.has_alpha and own is registry.TIFF:
        text = "its last channel is marked as alpha, so it was copied and not restored"
        advice = Advice("if it holds data, pass {channel_axis}", channel_axis=image.axes.index("S"))
        notes += (Notice("kept-unchanged", text, advice),)
    return notes
