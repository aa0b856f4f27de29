"""What is asked of the operating system and of BLAS."""

import ctypes
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

from fdsolver.support import limits
from fdsolver.support.threads import one_blas_thread


def test_the_memory_of_a_windows_machine(monkeypatch):  # MEMORYSTATUSEX is 64 bytes: two DWORDs, then the total
    def global_memory_status(pointer):
        assert struct.unpack("I", ctypes.string_at(pointer, 4)) == (64,)
        ctypes.memmove(pointer, struct.pack("IIQQ", 64, 25, 64 * 10**9, 48 * 10**9), 24)
        return 1

    kernel = SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delenv("FDSOLVER_MEMORY_GB", raising=False)
    assert limits.memory_bytes() == pytest.approx(0.8 * 64e9)


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no such setting")
def test_the_blas_of_numpy_and_scipy_is_found_and_limited():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    scipy.linalg.lu(np.eye(2) @ np.eye(2))
    with threadpool_limits(2):
        before = counts()
        with one_blas_thread():
            assert counts() == {1}
        assert counts() == before
