import matplotlib.pyplot as plt
import numpy as np
import pytest
from zoo import ROSENZWEIG

import jaxdvm as dvm

DEFENCE = dvm.models.inducible_defence()


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    axes = {"Ey": [4, 1, 2, 2.5], "R": np.geomspace(0.5, 5, 5), "Mx": [1, 2]}
    return dvm.scan(DEFENCE, axes)


def legend(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_regime_map(result):
    figure = dvm.plot(result.sel(Mx=2))
    (panel,) = figure.axes
    assert (panel.get_xscale(), panel.get_yscale()) == ("linear", "log")
    assert panel.get_ylabel().replace("\xa0", " ") == "Resource of the prey, R (mg C/L)"
    names, cells = legend(figure), panel.collections[0].get_array()
    assert [names[cells[row, column]] for row, column in ((0, 0), (-1, 0), (-1, 1), (-1, -1))] == [
        "all extinct",
        "cycle",
        "cycle, beside a stable equilibrium",
        "equilibrium",
    ]


def test_more_axes_become_panels(result):
    assert [panel.get_title() for panel in dvm.plot(result).axes] == ["Mx = 1", "Mx = 2"]


@pytest.mark.parametrize("cut", [{"Mx": 1}, {"Mx": 1, "Ey": 0}, {"Mx": [1], "Ey": [0], "state": 0}])
def test_every_variable_can_be_drawn(result, cut):
    for name in result.data_vars:
        figure = dvm.plot(result.isel(cut), name)
        assert figure.axes[0].has_data() and figure.axes[0].get_ylabel()
        plt.close(figure)


def test_a_diagram_shows_the_extremes(result):
    line = result.sel(Mx=1).isel(R=-1).sortby("Ey")
    _, ax = plt.subplots()
    assert dvm.plot(line, state="y", ax=ax) is ax.figure
    drawn = np.concatenate([dots.get_ydata() for dots in ax.lines])
    assert set(drawn) == set(line["minimum"][:, 1].values) | set(line["maximum"][:, 1].values)


def test_time_series():
    run = dvm.simulate(DEFENCE, [0, 10], vary={"Ey": np.arange(1, 21)})
    assert legend(dvm.plot(run.isel(Ey=0))) == ["Prey, x", "Predators, y"]
    figure = dvm.plot(run)
    assert figure.legends[0].get_title().get_text() == "8 of 20 runs"
    assert figure.axes[-1].get_xlabel() == "Time (d)"


def test_a_solution():
    figure = dvm.plot(dvm.solve(ROSENZWEIG, [0, 1, 2], solver="tsit5"))
    assert legend(figure) == ["y[0]", "y[1]"] and figure.axes[0].get_xlabel() == "Time"


def test_a_users_phase_plane_has_nullclines_and_equilibria():
    run = dvm.simulate(ROSENZWEIG.replace(K=4), np.linspace(0, 50, 200))
    figure = dvm.plot(run, kind="phase")
    assert {"prey nullcline", "predator nullcline", "unstable equilibrium"} <= set(legend(figure))
    prey, predator = (c.get_paths()[0].vertices for c in figure.axes[0].collections[-2:])
    np.testing.assert_allclose(predator[:, 0], 1, atol=1e-3)
    np.testing.assert_allclose(prey[:, 1], (1 - prey[:, 0] / 4) * (1 + prey[:, 0]), atol=0.02)
    with pytest.raises(dvm.InputError, match="model="):
        dvm.plot(run.assign_attrs(equations="from another process"), kind="phase")


def test_names_stay_text_in_every_format(result, tmp_path):
    odd = result.sel(Mx=1).rename(Ey=r"$\oops$").assign_coords(state=["_a", r"$\b$"])
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        dvm.plot(odd, "minimum").savefig(tmp_path / f"map.{suffix}")
        assert (tmp_path / f"map.{suffix}").read_bytes().startswith(magic)
    assert b"/Type3" not in (tmp_path / "map.pdf").read_bytes()


def test_mistakes(result):
    for arguments, message in (
        ({"variable": "Period"}, "Did you mean 'period'"),
        ({"state": "X"}, "Did you mean 'x'"),
        ({"ax": plt.subplots()[1]}, "2 panels"),
        ({"kind": "phase"}, "for a simulation"),
    ):
        with pytest.raises(dvm.InputError, match=message):
            dvm.plot(result, **arguments)
