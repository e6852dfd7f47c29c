import io
import sys

import pytest
from tqdm import tqdm

from fastdeblur.cli import bars


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("counted", "quiet", "shown"), [(False, 0, False), (True, 1e6, False), (True, 0, True)])
def test_a_message_draws_only_a_bar_whose_work_has_gone_on(monkeypatch, counted, quiet, shown):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(bars, "_QUIET_SECONDS", quiet)
    with bars.LateBar("tile") as bar:
        if counted:
            bar.show(3, 8)
            bar.show(4, 8)
        tqdm.write("a warning", sys.stderr)
    assert ("4/8" in terminal.getvalue()) == ("tile" in terminal.getvalue()) == shown
