import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxdvm as dvm
from jaxdvm.cli import main, parsing

LAKE = """
import jaxdvm as dvm

def grow(t, y, p):  # algae in µg/L
    return p["r"] * y * (1 - y / p["K"])

model = dvm.Model(grow, {"algae": 0.1}, {"r": 1.0, "K": 2.0})
"""


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "lake.py").write_text(LAKE, encoding="utf-8")
    (tmp_path / "broken.py").write_text("x = 1\nimport nowhere\n")
    (tmp_path / "numpyish.py").write_text(
        "import numpy\n" + LAKE.replace('p["r"]', "numpy.exp(y)"), encoding="utf-8"
    )

    def run(line):
        monkeypatch.setattr(sys, "argv", ["jaxdvm", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_help_does_not_load_jax():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxdvm", "scan", "--help"],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "--vary" in run.stdout
    assert not [line for line in run.stderr.splitlines() if line.split()[-1] in ("jax", "numpy")]


def test_models(command):
    assert "seasonal-food-chain" in command("models")[1]
    assert "abruptness of the defence" in command("models inducible_defence")[1]
    assert "algae" in command("models lake.py:model")[1]


def test_scan_save_and_draw_again(command, tmp_path):
    (tmp_path / "map.nc").write_text("to be replaced")
    assert (
        command(
            "scan inducible-defence --vary Ey=1:4:5 --vary R=1:9:3:log --set Mx=2 "
            "--out map.nc --plot map.png"
        )[0]
        == 0
    )
    result = xr.load_dataset("map.nc")
    np.testing.assert_allclose(result["R"], [1, 3, 9])
    assert '"Mx": 2.0' in result.parameters and (tmp_path / "map.png").stat().st_size > 10_000
    assert command("plot map.nc --variable period --plot map.pdf")[:2] == (0, "wrote map.pdf\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_model(command, tmp_path, encoding):
    (tmp_path / "lake.py").write_text(LAKE, encoding=encoding, newline="\r\n")
    assert (
        command("simulate lake.py:model --vary K=2,3 --until 40 --points 300 --out run.csv")[0] == 0
    )
    table = pd.read_csv("run.csv")
    np.testing.assert_allclose(table.query("time == 40")["algae"], [2, 3], rtol=1e-5)


def test_summaries_and_warnings(command):
    status, out, err = command("scan inducible-defence --vary Ey=1,4 --no-progress")
    assert (status, err) == (0, "") and "50.0%" in out and "84.14" in out
    status, out, err = command(
        "simulate lake.py --vary K=2,3 --until 40 --points 300 --max-steps 2 --no-progress"
    )
    assert status == 1 and err.startswith("warning: 2 of 2 cells failed") and "0 of 2 runs" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan inducible-defense --vary Ey=1,2", "Did you mean 'inducible-defence'"),
        ("scan inducible-defence --vary ey=1:4:9", "Did you mean 'Ey'"),
        ("scan inducible-defence", "needs an axis"),
        ("scan inducible-defence --vary Ey=1:4", "FROM:TO:COUNT"),
        ("scan inducible-defence --vary Ey=1:4:0", "count"),
        ("scan inducible-defence --vary R=0:4:9:log", "above zero"),
        ("scan inducible-defence --vary Ey=1:4:1e13", "GB"),
        ("scan inducible-defence --vary Ey=1:4:1e6 --vary Mx=1:3:1e6", "GB"),
        ("scan inducible-defence --vary Fy=0:2:9", "out of range"),
        ("scan inducible-defence --vary Ey=1,2 --set Mx=nan", "finite"),
        ("scan inducible-defence --vary Ey=1,2 --set Ey=2", "both"),
        ("scan inducible-defence --vary Ey=1,2 --out missing/map.nc", "does not exist"),
        ("scan inducible-defence --vary Ey=1,2 --plot map.jpg", ".png or .pdf or .svg"),
        ("scan inducible-defence --vary Ey=1,2 --variable periods", "Did you mean 'period'"),
        ("scan inducible-defence --bogus", "--bogus"),
        ("simulate inducible-defence", "--until"),
        ("simulate inducible-defence --until -1", "above zero"),
        ("simulate lake.py:lake --until 1", "no Model called 'lake'"),
        ("simulate absent.py:model --until 1", "no file"),
        ("simulate broken.py:model --until 1", "line 2: ModuleNotFoundError"),
        ("simulate numpyish.py:model --until 1", "(numpyish.py, line 6) uses NumPy"),
        ("plot lake.py --plot map.png", "not a NetCDF file"),
    ],
)
def test_a_mistake_gets_one_line(command, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert err.startswith("error: ") and err.count("\n") == 1 and message in err


@given(st.text("K=:,.019e-log ", max_size=12))
def test_any_axis_is_read_or_refused(text):
    try:
        (values,) = parsing.axes([f"K={text}"]).values()
    except dvm.InputError as error:
        assert "\n" not in str(error)
    else:
        assert values.size and np.isfinite(values).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_is_clean(tmp_path):
    (tmp_path / "map.nc").write_text("old")
    listening = (  # a process started in the background inherits SIGINT ignored
        "import signal, jaxdvm.cli; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "jaxdvm.cli.main()"
    )
    line = "scan inducible-defence --vary Ey=1:4:2000 --vary Mx=1:3:2000 --out map.nc"
    with subprocess.Popen(
        [sys.executable, "-c", listening, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
    ) as process:
        bar = process.stderr.read(30)
        process.send_signal(signal.SIGINT)
        rest = process.communicate(timeout=60)[1]
    assert b"%|" in bar and rest.endswith(b"interrupted\n") and b"Traceback" not in rest
    assert process.returncode == 130
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("map.nc", "old")]
