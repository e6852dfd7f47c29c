"""How the command treats its outputs, mistakes, kills and clusters."""

import io
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.cli.arguments import parser
from fastdeblur.cli.messages import with_flags
from fastdeblur.files import settings
from fastdeblur.files.flat.problem import Shared
from fastdeblur.files.formats import atomic
from fastdeblur.files.job import Resources
from fastdeblur.files.runs import dispatch, worker
from fastdeblur.files.runs.run import Run


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed in range(3):
        fits.writeto(f"in/{seed}.fits", cases.sky(40, 3, seed).image)


def status(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def contents(folder="."):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def report(folder):
    return [json.loads(line) for line in Path(folder, "report.jsonl").read_text().splitlines()]


def test_folder_with_plots_and_report(capsys):
    assert status("run in --fwhm 3 -o out --plot --report") == 0
    assert sorted(contents("out")) == sorted(
        ["report.jsonl", *(f"{i}.fits{end}" for i in range(3) for end in ("", ".plot.png"))]
    )
    for index, line in enumerate(report("out")):
        assert (line["input"], line["method"], line["warnings"]) == (f"in/{index}.fits", "dct", []) and line[
            "seconds"
        ] > 0
        assert (line["lam"], line["sigma"]) == pytest.approx(
            [fits.getval(line["output"], key) for key in ("FDLAM", "FDSIGMA")]
        )
    assert capsys.readouterr() == (
        "3 written, 0 already done, 0 failed\n",
        "",
    )  # and no progress bar in a pipe


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run in/0.fits -o taken.fits --fwhm 3", "already exists"),
        ("run in/0.fits -o new.fits --fwhm 3 --report taken.fits", "already exists"),
        ("run in/0.fits -o new.fits --fwhm 3 --report taken.fits --resume", "not a fastdeblur report"),
        ("run in -o in --fwhm 3 --overwrite", "never overwritten"),
        ("run in/0.fits -o in/1.fits --psf in/1.fits --overwrite", "never overwritten"),
        ("run in other/0.fits -o out --fwhm 3", "would both be written"),
        ("run in -o new.fits --fwhm 3", "need a folder"),
        ("run in/0.fits -o new.txt --fwhm 3", "format is unknown"),
        ("run in/0.fits -o new.png --fwhm 3", "do not fit that picture format"),
        ("run in/0.fits -o taken.fits/new.fits --fwhm 3", "taken.fits"),
        ("run in -o out --psf absent.fits", "--psf absent.fits: No such file"),
        ("run in -o out --fwhm 3parsec", "not like 4.5"),
        ("run in -o out --fwhm 3arcmin", "no WCS"),
        ("run in -o out --fwhm 3deg --pixel-scale 1arcsec", "far wider than the image"),
        ("run in -o out --fwhm 3 --lam -1", "at least 0"),
        ("run in -o out --fwhm 3 --lam discrepancy", "needs --sigma"),
        ("run in -o out --fwhm 3 --center 1,1", "--center needs --psf"),
        ("run in -o out --fwhm 3 --hdu 4", "no image in HDU 4"),
        ("run in -o out --fwhm 3 --mask small.npy", "--mask small.npy has shape (2, 2)"),
        ("demo -o taken.fits", "must end in .png"),
    ],
)
def test_mistakes_are_named_and_write_nothing(command, message, capsys):
    Path("taken.fits").write_text("precious")
    np.save("small.npy", np.ones((2, 2)))
    before = contents()
    assert status(command) in (1, 2)
    assert message in capsys.readouterr().err and contents() == before


def test_an_output_without_an_ending_is_a_folder_for_one_input_too():
    assert status("run in/0.fits -o out --fwhm 3") == 0 and list(contents("out")) == ["0.fits"]


def test_overwrite():
    Path("out.fits").write_text("old")
    assert status("run in/0.fits -o out.fits --fwhm 3 --overwrite") == 0 and fits.getdata("out.fits").shape == (40, 40)


def test_a_failed_or_racing_write_leaves_the_old_file():
    Path("file").write_text("old")
    before = contents()
    with pytest.raises(ZeroDivisionError), atomic.drafting(Path("file"), "replace") as draft:
        _ = draft.write_bytes(b"half") / 0
    with pytest.raises(ValueError, match="already exists"):
        atomic.publish(Path("file"), b"new", "refuse")
    assert contents() == before


def test_killed_and_resumed_equals_never_interrupted():
    for seed in range(3, 80):
        fits.writeto(f"in/{seed}.fits.gz", cases.sky(96, 3, seed).image)
    assert status("run in --fwhm 3 -o whole --report") == 0
    process = subprocess.Popen(
        [sys.executable, "-m", "fastdeblur", "run", "in", "--fwhm", "3", "-o", "out", "--report"]
    )
    while len(list(Path("out").glob("[0-9]*"))) < 8 and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    assert process.wait() != 0 and len(contents("out")) < 80
    Path("out/.79.fits.gz.0123abcd.part").write_text("a draft")
    Path("out/report.jsonl").write_bytes(Path("out/report.jsonl").read_bytes()[:-20])
    assert status("run in --fwhm 3 -o out --report --resume") == 0
    assert contents("out") | {"report.jsonl": None} == contents("whole") | {"report.jsonl": None}
    lines = [[line | {"seconds": 0, "output": 0} for line in report(folder)] for folder in ("out", "whole")]
    assert lines[0] == lines[1]


def test_resume_keeps_a_last_line_that_lacks_its_newline():
    assert status("run in/0.fits --fwhm 3 -o out --report") == 0
    Path("out/report.jsonl").write_bytes(Path("out/report.jsonl").read_bytes().rstrip())
    assert status("run in/1.fits --fwhm 3 -o out --report --resume") == 0
    assert [line["input"] for line in report("out")] == ["in/0.fits", "in/1.fits"]


def test_scheduler(capsys):
    Path("in/bad.fits").touch()
    assert status("run in --fwhm 3 -o here") == 1
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert status(f"run in --fwhm 3 -o there --scheduler {cluster.scheduler_address}") == 1
    assert contents("here") == contents("there") and len(contents("there")) == 3
    assert capsys.readouterr().err.count("fastdeblur: in/bad.fits: it is empty") == 2


@pytest.mark.parametrize(
    ("package", "options", "extra"),
    [("astropy", "", "cli"), ("matplotlib", "--plot", "cli"), ("distributed", "--scheduler x", "dask")],
)
def test_missing_extra_gives_one_line(package, options, extra):
    code = f"import sys; sys.modules[{package!r}] = None; from fastdeblur.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, *f"run in --fwhm 3 -o out {options}".split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (
        2,
        f'fastdeblur: {package} is not installed; run: pip install "fastdeblur[{extra}]"\n',
    )


def test_demo_never_replaces_a_picture(capsys):
    Path("fastdeblur-demo.png").write_text("mine")
    assert status("demo") == 0
    assert "SciPy" in capsys.readouterr().out
    assert (
        Path("fastdeblur-demo.png").read_text() == "mine" and Path("fastdeblur-demo-2.png").read_bytes()[1:4] == b"PNG"
    )


def test_paper(capsys):
    assert status("paper --quick -o found") == 0
    assert (
        len(contents("found")) == 6 and Path("found/tables.md").read_text(encoding="utf-8") in capsys.readouterr().out
    )
    assert status("paper --quick -o found") == 2


def test_overwrite_keeps_the_mode_and_the_link():
    Path("real.fits").write_text("old")
    Path("real.fits").chmod(0o600)
    Path("link.fits").symlink_to("real.fits")
    assert status("run in/0.fits -o link.fits --fwhm 3 --overwrite") == 0
    assert Path("link.fits").is_symlink() and Path("real.fits").stat().st_mode & 0o777 == 0o600
    assert fits.getdata("real.fits").shape == (40, 40)


def test_a_hard_link_to_an_input_is_that_input(capsys):
    Path("same.fits").hardlink_to("in/0.fits")
    assert status("run in/0.fits -o same.fits --fwhm 3 --overwrite") == 2 and "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("more", ["-o out", "-o out.npy --report"])
def test_resume_refuses_other_options(more, capsys):
    assert status(f"run in/0.fits --fwhm 3 {more}") == 0
    assert status(f"run in/0.fits --fwhm 4 {more} --resume") == 2 and "other options" in capsys.readouterr().err
    assert status(f"run in/0.fits --fwhm 3 {more} --resume --workers 1") == 0


def test_a_task_that_is_run_again_may_round_otherwise():
    assert status("run in/0.fits --fwhm 3 -o out.fits") == 0
    Path("out.fits").write_bytes(Path("out.fits").read_bytes()[:-1] + b"\1")
    (job,) = Run(["in/0.fits"], "out.fits", settings.parse({"fwhm": 3, "resume": True})).jobs
    again = worker.process(job, settings.parse({"fwhm": 3, "scheduler": "x"}), Resources(1), Shared())
    assert "error" not in again.record


def test_a_cluster_without_workers_is_said():
    cluster, said = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None), []
    with cluster, dispatch.workplace(settings.parse({"scheduler": cluster.scheduler_address}), said.append):
        assert [notice.code for notice in said] == ["no-workers"] and "has no workers" in said[0]


def test_every_flag_is_a_setting_with_its_default():
    flags = vars(parser().parse_args(["run", "in", "-o", "out"]))
    assert flags.keys() - {"command", "inputs", "output"} == settings.KEYWORDS.keys() - {"auto_mask"}  # part of --mask
    parsed = settings.parse({name: flags[name] for name in settings.KEYWORDS.keys() & flags.keys()})
    assert list(filter(parsed.is_set, settings.KEYWORDS)) == ["light"] and parsed.light == "auto"


def test_messages_name_flags():
    text = "`noise_map` `out` `pooled=True` `normalize=False` `center='peak'` `mask='[DQ]'` `channel_axis=-1` `poisson`"
    assert (
        with_flags(text)
        == "--noise-map -o --pooled --no-normalize --center peak --mask '[DQ]' --channel-axis -1 --poisson"
    )


def test_the_command_and_python_resume_each_other(capsys):
    assert status("run in/0.fits --fwhm 4,3 --angle 20 --lam 1 -o out --report") == 0
    results = fd.deblur_file(["in/0.fits", "in/1.fits"], "out", fwhm=(4, 3), angle=20, lam=1, report=True, resume=True)
    assert results[0] is None and results[1].lam == 1
    assert status("run in --fwhm 4,3 --angle 20 --lam 1 -o out --report --resume") == 0
    assert "1 written, 2 already done" in capsys.readouterr().out


def test_long_names_and_narrow_terminals(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    name = "λ" * 119 + "x.fits"
    assert status(f"run in/0.fits -o {name} --fwhm 3 --plot") == 0 and len(name.encode()) == 244
    assert fits.getdata(name).shape == (40, 40)


@pytest.mark.parametrize("command", ["restore", "run", "combine", "psf"])
def test_help_begins_with_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    examples = capsys.readouterr().out.split("\n\n")[2].splitlines()
    assert examples[0] == "examples:" and all(parser().parse_args(line.split()[1:]) for line in examples[1:])


@pytest.mark.parametrize(
    "command", ["", "sharpen", "run in", "restore in -o out --lam 1", "run in -o out --penalty l1"]
)
def test_a_bad_argument_is_one_line(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert re.fullmatch(r"fastdeblur: .*; see fastdeblur.* --help\n", capsys.readouterr().err)


def test_a_warning_about_a_picture_comes_once_and_in_its_words(capsys):
    noise = fd.blur(np.random.default_rng(0).normal(size=(128, 128, 3)), fd.gaussian_psf(4), channel_axis=-1)
    Image.fromarray((128 + 150 * noise).clip(0, 255).astype(np.uint8)).save("in.png")
    assert status("run in.png --fwhm 4 -o out.png") == 0 and status("run in.png -o none.png") == 1
    said = capsys.readouterr().err
    assert said.count("cannot decide") == 1 and "colour 0 and 2 more" in said
    assert not re.search("beam|radio|plane", said)
