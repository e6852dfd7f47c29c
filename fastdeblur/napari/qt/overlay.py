"""The layer that shows a preview over its source."""

from typing import Any

from .. import layers
from ..preview import Patch

_MARK = "fastdeblur_preview"
#: What the preview takes from its source while it is shown.
_FOLLOWED = "scale", "rotate", "shear", "affine", "contrast_limits", "gamma", "colormap"


def is_overlay(layer: Any) -> bool:
    """Whether a layer is a preview."""
    return _MARK in layer.metadata


class Overlay:
    """The layer is added with the first patch."""

    def __init__(self, viewer: Any, source: Any, is_stack: bool) -> None:
        self._viewer, self._source, self._is_stack = viewer, source, is_stack
        self._patch: Patch | None = None
        self.layer: Any = None
        for event in self._events():
            event.connect(self._follow)

    def _events(self) -> list[Any]:
        return [getattr(self._source.events, name) for name in (*_FOLLOWED, "translate")]

    def show(self, patch: Patch) -> None:
        """Replace what is shown."""
        self._patch, translate = patch, layers.translation_to(self._source, patch.box)
        if self.layer is not None:
            self.layer.data, self.layer.translate = patch.data, translate
            return
        selected = list(self._viewer.layers.selection)
        # It has to hide the source, to which additive blending would add it.
        own = {"translate": translate, "blending": "translucent_no_depth", "metadata": {_MARK: True}}
        arguments = layers.inherited(self._source) | own | (layers.own_contrast(patch.data) if self._is_stack else {})
        self.layer = self._viewer.add_image(patch.data, name=f"{self._source.name} preview", **arguments)
        self._viewer.layers.selection = selected

    def _follow(self, event: Any) -> None:
        if self._patch is not None:
            if event.type in _FOLLOWED and not (self._is_stack and event.type == "contrast_limits"):
                setattr(self.layer, event.type, layers.inherited(self._source)[event.type])
            self.layer.translate = layers.translation_to(self._source, self._patch.box)

    def remove(self) -> None:
        """Take it out of the viewer, unless the user has."""
        for event in self._events():
            event.disconnect(self._follow)
        if self.layer in self._viewer.layers:
            self._viewer.layers.remove(self.layer)
