"""A write that is cut off."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import phasestep as ps
import pytest

_STOPPED = """
import signal, sys, numpy, phasestep
numpy.savez = lambda draft, **_: (draft.write_bytes(b"half"), signal.raise_signal(int(sys.argv[2])))
phasestep.io.write_map(sys.argv[1], [[1.0]], overwrite=True)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_process_and_leaves_no_draft(tmp_path, number):
    (path := tmp_path / "map.npz").write_bytes(b"before")
    command = [sys.executable, "-c", _STOPPED, path, str(int(number))]
    assert subprocess.run(command, capture_output=True, timeout=120).returncode
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"before")


def test_an_interrupt_as_the_draft_is_made_leaves_none(tmp_path, monkeypatch):
    def interrupted(draft, **_):
        draft.write_bytes(b"")
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "touch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ps.io.write_map(tmp_path / "map.npz", [[1.0]])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN])
def test_handlers_stay_as_they_were_and_any_thread_may_write(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    ps.io.write_map(tmp_path / "a.npz", [[1.0]])
    with ThreadPoolExecutor() as pool:
        pool.submit(ps.io.write_map, tmp_path / "b.npz", [[1.0]]).result()
    assert signal.signal(signal.SIGTERM, before) == handler
    assert len(list(tmp_path.iterdir())) == 2
