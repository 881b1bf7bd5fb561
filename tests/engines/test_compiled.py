"""Calls that skip Numba's dispatch are checked under test."""

import numba
import numpy as np
import pytest

from engines.compiled import undispatched


def total(values):
    return values[0] + values[1]


@pytest.mark.parametrize("wrong", [np.arange(4.0)[::2], np.arange(2)], ids=["strided", "integers"])
def test_an_undispatched_kernel_refuses_arguments_of_other_types(wrong):
    kernel = numba.njit(total)
    assert undispatched(kernel)(np.ones(2)) == 2
    assert undispatched(kernel)(np.arange(2.0)) == 1
    with pytest.raises(TypeError, match="`total` runs undispatched"):
        undispatched(kernel)(wrong)


def test_the_workers_of_a_server_under_test_check_too(server):
    assert [worker.environ()["TURBOQUOTE_CHECK_KERNELS"] for worker in server.workers()] == ["1", "1"]
