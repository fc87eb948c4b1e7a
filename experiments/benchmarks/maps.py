"""Time `simulate` and `scan` beside their peers, and write the tables of docs/speed.md.

    python experiments/benchmarks/maps.py [--dry-run]

Run it while the machine does nothing else. It takes about five minutes on two cores.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import peers

import jaxdvm as dvm

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "speed.md"
PEER_TOLERANCE = 1e-6
OUR_TOLERANCES = np.geomspace(2e-5, 2e-7, 41)  # loosest first
ROUNDS = 9
SCIPY_STRIDE = 163  # about 100 cells, spread over the grid
BUILT_IN = dvm.models.inducible_defence()


def ordinary(t, state, p):
    """The same model as a user would write it."""
    x, y = state
    defence = y ** p["v"] / (y ** p["v"] + p["u"] ** p["v"])
    attack = p["a_y"] * (1 + (p["Fy"] - 1) * defence)
    handling = p["h_y"] * (1 + (p["Ey"] - 1) * defence)
    search = p["a_x"] * (1 + (p["Fx"] - 1) * defence)
    grazing = search * p["R"] / (1 + search * p["R"] * p["h_x"])
    growth = p["eps_x"] * (grazing - p["f_x"] * (1 + (p["Mx"] - 1) * defence))
    eaten = attack * x * y / (1 + attack * handling * x)
    return (
        x * growth - p["lambda_x"] * x**2 - eaten,
        p["eps_y"] * (eaten - p["f_y"] * y) - p["lambda_y"] * y**2,
    )


def grid(rows=128, columns=128):
    return {"Ey": np.linspace(1, 4, rows), "Mx": np.linspace(1, 3, columns)}


def simulate(model, rtol, axes=None, points=2):
    ts = np.linspace(0, peers.END, points)
    run = dvm.simulate(model, ts, vary=axes or grid(), rtol=rtol, progress=False)
    return np.log(np.column_stack([run[name].values[..., -1].ravel() for name in "xy"]))


def scan(axes=None, **settings):
    return dvm.scan(BUILT_IN, axes or grid(), progress=False, **settings)


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def best_times(jobs, rounds=ROUNDS):
    """The jobs take turns, so that a slow spell of the machine falls on all of them."""
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, np.min(times, axis=0), strict=True))


def table(*rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def against_peers():
    cells = [axis.ravel() for axis in np.meshgrid(*grid().values(), indexing="ij")]
    models = {
        "`simulate`, built-in": BUILT_IN,
        "`simulate`, ordinary function": dvm.Model(ordinary, BUILT_IN.states, BUILT_IN.params),
    }
    first = {name: seconds(partial(simulate, model, 1e-6)) for name, model in models.items()}
    first["`scan`"] = seconds(scan)

    forms = {name: peers.diffrax_solver(name == "tuple") for name in ("tuple", "array")}
    trials = {name: partial(solve, *cells, PEER_TOLERANCE) for name, solve in forms.items()}
    first_of_form = {name: seconds(job) for name, job in trials.items()}
    form = min((times := best_times(trials, 2)), key=times.get)
    chunked = {
        (size, threads): partial(
            peers.in_chunks(forms[form], size, threads), *cells, PEER_TOLERANCE
        )
        for size in (64, 128, 256, 512, 1024)
        for threads in sorted({1, os.cpu_count()})
    }
    size, threads = min((times := best_times(chunked, 2)), key=times.get)
    vmap, chunks = "diffrax, one `vmap`", f"diffrax, chunks of {size} on {threads} threads"
    numba, scipy = "numba, parallel loop", "SciPy's `solve_ivp`, loop"
    jobs = {
        vmap: trials[form],
        chunks: chunked[size, threads],
        numba: partial(peers.numba_loop, *cells, PEER_TOLERANCE),
    }
    first |= {vmap: first_of_form[form], numba: seconds(jobs[numba])}

    truth = peers.in_chunks(forms[form], 256, threads)(*cells, 1e-11)

    def error(final, which=slice(None)):
        return np.quantile(np.nan_to_num(np.abs(final - truth[which]), nan=np.inf).max(1), 0.9)

    errors = {name: error(job()) for name, job in jobs.items()}
    allowed, tolerances = 1.5 * min(errors.values()), dict.fromkeys([*jobs, scipy], PEER_TOLERANCE)
    for name, model in models.items():
        tolerances[name] = next(r for r in OUR_TOLERANCES if error(simulate(model, r)) <= allowed)
        jobs[name] = partial(simulate, model, tolerances[name])
        errors[name] = error(jobs[name]())
    jobs |= {"`scan`": scan, "`scan`, `stability=False`": partial(scan, stability=False)}
    undecided = int((scan()["regime"] >= dvm.Regime.UNDECIDED).sum())
    times = best_times(jobs)

    sample, start = slice(None, None, SCIPY_STRIDE), time.perf_counter()
    final = peers.scipy_loop(*(axis[sample] for axis in cells), PEER_TOLERANCE)
    times[scipy] = (time.perf_counter() - start) * len(truth) / len(final)
    errors[scipy] = error(final, sample)

    ours = [name for name in jobs if name.startswith("`")]
    ratios = table(
        ["Ours", *(f"Against {peer}" for peer in (vmap, chunks, numba, scipy))],
        *(
            [n, *(f"{times[p] / times[n]:,.1f}×" for p in (vmap, chunks, numba, scipy))]
            for n in ours
        ),
    )
    details = table(
        ["Code", "Tolerance", "Error", "Seconds", "Compiling, s"],
        *(
            [
                name,
                f"{tolerances.get(name, 1e-6):.1e}",
                f"{errors[name]:.1e}" if name in errors else "",
                f"{times[name]:.3g}",
                f"{first[name] - times[name]:.1f}" if name in first else "",
            ]
            for name in (*ours, vmap, chunks, numba, scipy)
        ),
    )
    return f"{ratios}\n\n{details}\n\nThe scan left {undecided} of its 16,384 cells undecided."


def scaling():
    wide, narrow = grid(400, 400), grid(32, 32)
    pairs = {
        "`simulate`, 16,000 to 160,000 cells": [
            partial(simulate, BUILT_IN, 1e-6, axes) for axes in (grid(125, 128), wide)
        ],
        "`scan`, 16,000 to 160,000 cells": [partial(scan, axes) for axes in (grid(125, 128), wide)],
        "`simulate` on 1,024 cells, 1,000 to 10,000 saved points": [
            partial(simulate, BUILT_IN, 1e-6, narrow, points) for points in (1000, 10_000)
        ],
    }
    rows = []
    for name, pair in pairs.items():
        small, large = best_times(dict(enumerate(pair)), 3).values()
        rows.append([name, f"{small:.2f} to {large:.2f}", f"{large / small:.1f}×"])
    return table(["Ten times the work", "Seconds", "Cost"], *rows)


def commands():
    """Each in a new process. The first finds the compilation cache empty."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        for name, side in (
            ("first time", 32),
            ("again", 32),
            ("after that", 256),
            ("after that", 1000),
        ):
            axes = ["--vary", f"Ey=1:4:{side}", "--vary", f"Mx=1:3:{side}"]
            command = [
                "jaxdvm",
                "scan",
                "inducible-defence",
                *axes,
                "--out",
                "m.nc",
                "--plot",
                "m.png",
            ]
            start = time.perf_counter()
            peak = subprocess.run(
                [sys.executable, "-c", _PEAK_MEMORY, sys.executable, "-m", *command],
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
                text=True,
            ).stdout
            elapsed = time.perf_counter() - start
            rows.append([f"{side:,} × {side:,}, {name}", f"{elapsed:.1f}", f"{float(peak):.2f}"])
    return table(["`jaxdvm scan`, saved and drawn", "Seconds", "Peak memory, GB"], *rows)


# A small parent of its own, because a child's peak starts from its parent's size.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e9)
"""


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    name = found[1] if (found := re.search(r"model name\s*: (.*)", text)) else platform.machine()
    packages = ", ".join(f"{p} {version(p)}" for p in ("jax", "diffrax", "numba", "scipy"))
    vectors = " with AVX-512" if "avx512f" in text else ""
    software = f"Python {platform.python_version()}, {packages}"
    return f"{os.cpu_count()} cores of {name}{vectors}; {software}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dry-run", action="store_true", help="print, and leave the manual alone")
    arguments = parser.parse_args()
    report = "\n\n".join([machine(), against_peers(), scaling(), commands()])
    print(report)
    if not arguments.dry_run:
        start, end = "<!-- measured -->", "<!-- /measured -->"
        before, rest = MANUAL.read_text(encoding="utf-8").split(start)
        text = f"{before}{start}\n{report}\n{end}{rest.split(end)[1]}"
        MANUAL.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
