import threading

import numpy as np
import phasestep as ps
import pytest
from phasestep._support.blas import one_blas_thread
from threadpoolctl import ThreadpoolController

BLAS = ThreadpoolController().select(user_api="blas")


@pytest.mark.skipif(not BLAS.info(), reason="this BLAS does not let its threads be set")
def test_the_limit_is_lifted_whichever_caller_leaves_last():
    entered, release = threading.Event(), threading.Event()

    @one_blas_thread()
    def hold():
        entered.set()
        release.wait()

    with BLAS.limit(limits=2):
        before = BLAS.info()
        with one_blas_thread():
            (other := threading.Thread(target=hold)).start()
            entered.wait()
            during = BLAS.info()
        release.set()
        other.join()
        with pytest.raises(ValueError):
            ps.calibrate(np.ones((5, 9, 9)))
        assert BLAS.info() == before
    assert min(library["num_threads"] for library in during) == 1
