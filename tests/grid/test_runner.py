import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdvm.grid.axes import Grid
from jaxdvm.grid.runner import run_grid


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(1, 100))
def test_every_cell_lands_in_its_place(shape, chunk):
    axes = {f"axis{i}": np.arange(length) * 100**i for i, length in enumerate(shape)}
    grid = Grid(axes)

    def work(cells, report):
        assert len(cells) <= chunk
        return {"total": sum(grid.values(cells).values())}

    total = run_grid(work, grid, chunk=chunk, progress=False)["total"].reshape(shape)
    np.testing.assert_array_equal(total, sum(np.meshgrid(*axes.values(), indexing="ij")))


def test_an_error_in_one_thread_ends_the_run():
    def work(cells, report):
        if cells[0] == 0:
            raise KeyError("first chunk")
        while True:
            report(0)

    with pytest.raises(KeyError, match="first chunk"):
        run_grid(work, Grid({"a": np.arange(1000)}), chunk=10, progress=False)
