"""The box that shows reasons, warnings and errors."""

import html
from collections.abc import Iterable

from qtpy.QtWidgets import QTextBrowser

#: Readable in napari's dark and light themes.
_AMBER = "#c98a12"
_RED = "#e5645a"


class Report(QTextBrowser):
    """Warnings come first, so that they are seen without scrolling."""

    def tell(self, reasons: Iterable[str] = (), warnings: Iterable[str] = (), error: str | None = None) -> None:
        """Replace the text."""
        lines = [f'<span style="color: {_RED}">{html.escape(error)}</span>'] if error else []
        lines += [f'<b style="color: {_AMBER}">Warning:</b> {html.escape(text)}' for text in warnings]
        lines += map(html.escape, reasons)
        self.setHtml("".join(f'<p style="margin: 0 0 6px">{line}</p>' for line in lines))
