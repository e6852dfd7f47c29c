"""The manual's examples run, its links lead somewhere, and the code is laid out as it says."""

import ast
import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import numpydoc.validate
import pytest

import fastdeblur as fd
from fastdeblur.cli.arguments import parser
from fastdeblur.common.options import Rule
from fastdeblur.solvers.methods import METHODS

from .release import surface

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
#: From the bottom up. A module may import only from its own layer and those before it.
LAYERS = [
    {"reference", "__version__"},
    {"runtime"},
    {"common"},
    {"kernels"},
    {"transforms"},
    {"psf"},
    {"operators"},
    {"blurs"},
    {"diagnostics"},
    {"regularization"},
    {"solvers"},
    {"pipeline"},
    {"tiles"},
    {"api"},
    {"observation"},
    {"automatic", "bands", "cmb", "exposures", "restoration", "sphere"},
    {"plotting"},
    {"files"},
    {"paper"},
    {"cli", "napari", "__main__"},
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for command in re.findall(
        r"^fastdeblur ((?:run|restore|combine|match|separate|psf|demo|paper)[^#\n]*)", text, re.MULTILINE
    ):
        parser().parse_args(shlex.split(command))
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[)#]", text))


def test_docstring_examples():
    names = (found.name for found in pkgutil.walk_packages(fd.__path__, "fastdeblur."))
    modules = (importlib.import_module(name) for name in names if not name.startswith("fastdeblur.napari.qt."))
    failed, attempted = map(sum, zip(*map(doctest.testmod, modules), strict=True))
    assert attempted > 15 and not failed


def test_planck_example(data, tmp_path, capsys):
    example = runpy.run_path(str(ROOT / "examples/planck_patch.py"))
    example["main"](data / "cmb/planck143_patch_l337_b12.fits", "7.3", tmp_path / "out.png")
    assert "noise 31." in capsys.readouterr().out and (tmp_path / "out.png").stat().st_size > 10_000


def test_imports_point_one_way():
    height = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in set((ROOT / "fastdeblur").rglob("*.py")) - {ROOT / "fastdeblur/__init__.py"}:
        parts = path.relative_to(ROOT / "fastdeblur").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert parts != ("reference",) and all(height[name] <= height[parts[0]] for name in targets), path


def test_only_what_users_import_is_loose():
    files = [path for path in (ROOT / "fastdeblur").rglob("*.py") if not path.name.startswith("__")]
    assert {path.stem for path in files if path.parent.name == "fastdeblur"} == {"reference", "restoration"}


def test_the_manuals_table_of_methods_is_the_codes():
    page = (ROOT / "docs/solvers.md").read_text(encoding="utf-8")
    for name, method in METHODS.items():
        refused = [rule.value for rule in Rule if rule not in method.rules]
        rules = (
            ", ".join(rule.value for rule in method.rules)
            if not method.linear
            else f"not {', '.join(refused)}"
            if refused
            else "any"
        )
        assert f"| `{name}` | {method.needs or 'nothing'} | {rules} | {method.summary} |" in page


def test_the_manual_lists_every_warning_code():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "fastdeblur").rglob("*.py"))
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert set(re.findall(r'Notice\(\s*"([^"]+)"', source)) == set(re.findall(r"^\| `([a-z-]+)` \|", page, re.M))


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for name in re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page):
        assert (ROOT / "fastdeblur" / name).exists() or (ROOT / name).exists(), name


def test_no_test_silences_every_warning():
    for path in set((ROOT / "tests").rglob("*.py")) - {Path(__file__)}:
        assert not re.search(r'ignore::fastdeblur|filter(warnings)?\("ignore"[,)]', path.read_text("utf-8")), path


#: Sections that not every function needs, where the summary starts, and a rule that symbols such as λ break.
NOT_CHECKED = {"ES01", "SA01", "EX01", "GL01", "RT04"}


@pytest.mark.parametrize("name", [name for name, parameters in surface.names().items() if parameters])
def test_public_docstrings_are_numpydoc(name):
    errors = numpydoc.validate.validate(name)["errors"]
    assert not [error for error in errors if error[0] not in NOT_CHECKED and "_response" not in error[1]]
