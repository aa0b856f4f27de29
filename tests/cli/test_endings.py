"""However the command ends, its status is true, there is no traceback, and nothing is left behind."""

import errno
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import typer

import fdsolver as fd
from fdsolver.cli import example

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
ROPE = """title = "Seil σ"
unknowns = ["u"]
equations = ["-u'' = p"]
parameters = { p = 1 }
domain = { x = [0, 1] }
conditions = { default = ["u = 0"] }
report = { "δ" = { value = "u", at = [0.5] } }
"""
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(fd.__file__).parent.parent)}
ENVIRONMENT.pop("PYTHONUNBUFFERED", None)


@pytest.fixture
def rope(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rope.toml").write_text(ROPE, encoding="utf-8")
    return "rope.toml"


class Refusing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


def test_version(cli):
    assert cli("--version") == (0, f"fdsolver {fd.__version__}\n", "")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_what_a_code_page_lacks_is_escaped(cli, rope, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert cli("solve", rope).status == 0
    text = stream.buffer.getvalue().decode(encoding)
    assert "0.125" in text
    assert ("δ" if encoding == "cp437" else "\\u03b4") in text


@pytest.mark.parametrize(("number", "status"), [(errno.ENOSPC, 2), (errno.EPIPE, 141)])
@pytest.mark.parametrize("words", [["solve"], ["verify", "--claim", "u=x"]])
def test_lost_output_has_its_own_status_and_costs_no_file(cli, rope, monkeypatch, words, number, status):
    monkeypatch.setattr(sys, "stdout", Refusing(number))
    run = cli(*words, rope, "--out", "saved.json")
    assert (run.status, "cannot write the output" in run.err) == (status, status == 2)
    assert Path("saved.json").stat().st_size


def test_an_error_keeps_its_status_if_it_cannot_be_printed(cli, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Refusing(errno.ENOSPC))
    assert cli("example", "no-such").status == cli("no-such").status == 2


@pytest.mark.parametrize(
    "error",
    [KeyError("k"), RecursionError(), MemoryError(), EOFError(), typer.Abort(), SystemExit(1), SystemExit("text")],
    ids=repr,
)
def test_no_exception_passes_for_a_refutation(cli, monkeypatch, error):
    def fail(name):
        raise error

    monkeypatch.setattr(example, "example_path", fail)
    run = cli("example", "beam")
    assert (run.status, "error: " in run.err, "Traceback" in run.err) == (3, True, False)


def program(*words, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run([sys.executable, *words], env=ENVIRONMENT, text=True, timeout=300, **streams)


def doing(body):
    """The program, with other work in place of its subcommands."""
    lines = ["import ctypes, os, signal", "from fdsolver.cli import app, main", "def work(_):"]
    return "-c", "\n".join([*lines, *(f"    {line}" for line in body), "app.dispatch = work", "main()"])


@contextmanager
def started(*words):
    """A program in a process group of its own, as a shell starts it."""
    keys = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    ignored = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass that on
    with subprocess.Popen([sys.executable, *words], env=ENVIRONMENT, **keys) as process:
        signal.signal(signal.SIGINT, ignored)
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def test_a_refutation_reaches_the_shell(rope):
    run = program("-m", "fdsolver", "verify", rope, "--claim", "u=x", "--json")
    assert (run.returncode, "refuted" in run.stdout) == (1, True)


def test_a_child_that_is_spawned_as_on_windows():
    code = "import multiprocessing; from fdsolver.cli import main, supervisor\n"
    run = program("-c", code + "supervisor._context = multiprocessing.get_context('spawn'); main()", "--version")
    assert (run.returncode, run.stdout) == (0, f"fdsolver {fd.__version__}\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        run = program("-m", "fdsolver", "--version", stdout=full)
        assert (run.returncode, run.stderr.count("\n")) == (2, 2)
        assert program("-m", "fdsolver", "--version", stdout=full, stderr=full).returncode == 2


@posix
def test_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    run = program("-m", "fdsolver", "--version", stdout=writing)
    os.close(writing)
    assert (run.returncode, run.stderr) == (141, "")


@posix
def test_a_library_that_does_not_load():
    run = program("-c", "import sys; sys.modules['numpy'] = None; from fdsolver.cli import main; main()", "example")
    assert (run.returncode, "did not load" in run.stderr) == (3, True)


@posix
@pytest.mark.parametrize("end", ["ctypes.CDLL(None).exit(1)", "os._exit(0)", "os.kill(os.getpid(), signal.SIGKILL)"])
def test_a_process_that_ends_while_it_writes(end, tmp_path):
    body = ["from fdsolver.support.atomic import replacing", f"with replacing('a.csv'): {end}"]
    run = program(*doing(body), cwd=tmp_path)
    assert (run.returncode, "ended abruptly" in run.stderr, os.listdir(tmp_path)) == (3, True, [])


@posix
@pytest.mark.parametrize(("send", "number"), [("kill", "SIGINT"), ("killpg", "SIGINT"), ("kill", "SIGTERM")])
def test_a_signal_stops_a_call_that_python_cannot_interrupt(send, number, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("old")
    body = [
        "from fdsolver.support.atomic import replacing",
        "libc = ctypes.PyDLL(None)",  # its calls keep the interpreter's lock
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])",
        "with replacing('a.csv'): libc.write(1, b'busy\\n', 5); libc.sleep(600)",
    ]
    with started(*doing(body)) as process:
        assert process.stdout.readline() == "busy\n"
        getattr(os, send)(process.pid, getattr(signal, number))
        assert process.communicate(timeout=60) == ("", "interrupted.\n")
    assert process.returncode == 128 + getattr(signal, number)
    assert (os.listdir(), Path("a.csv").read_text()) == (["a.csv"], "old")


@posix
def test_the_work_ends_with_a_supervisor_that_is_killed():
    with started(*doing(["print('busy', flush=True)", "ctypes.CDLL(None).sleep(600)"])) as process:
        process.stdout.readline()
        process.kill()
        assert process.communicate(timeout=60) == ("", "")  # the pipes end when no process holds them


@posix
def test_an_interrupted_sweep_keeps_its_rows_and_leaves_no_worker(rope):
    words = "sweep", rope, "--vary", "p=1:2:50000", "--workers", "2", "--out", "t.csv"
    with started("-m", "fdsolver", *words) as process:
        while process.poll() is None and not os.path.exists("t.csv"):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=60)  # the pipes end when no worker holds them
    assert (process.returncode, "interrupted" in err, "Traceback" in err) == (130, True, False)
    assert sorted(os.listdir()) == [rope, "t.csv"]
    assert Path("t.csv").read_bytes().endswith(b"\n")
