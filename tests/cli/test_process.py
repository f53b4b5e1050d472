"""The command as a process: terminals, pipes, signals and memory."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import sparse_pseudoeig

COMMAND = [sys.executable, "-m", "sparse_pseudoeig"]
SOLVE = [*COMMAND, "solve", "A.mtx", "--sigma", "2.1"]
# Only a hang gets this far.
PATIENCE = 120

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals, signals and limits")


def execute(arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(arguments, text=True, timeout=PATIENCE, **options)


def test_the_library_loads_nothing_of_the_command():
    script = "import sys, sparse_pseudoeig; print({'click', 'rich', 'matplotlib'} & set(sys.modules))"
    assert execute([sys.executable, "-c", script]).stdout == "set()\n"


def test_piped_output_is_plain_even_where_colour_is_forced_and_the_encoding_is_ascii(write, A):
    write("λ.mtx", A)
    done = execute([*SOLVE, "λ.mtx"], env=os.environ | {"FORCE_COLOR": "1", "PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr, done.stdout.count("CONVERGED")) == (0, "", 2)
    assert "\x1b" not in done.stdout


@posix
def test_a_terminal_shows_progress_and_the_results_stay_clean(A):
    screen, terminal = os.openpty()
    environment = os.environ | {
        "TERM": "xterm",
        "COLUMNS": "100",
        "TTY_COMPATIBLE": "1",
        "TTY_INTERACTIVE": "1",
    }
    with subprocess.Popen(SOLVE, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
        printed = process.stdout.read()
    assert all(word in shown for word in (b"A.mtx", b"newton", b"iteration", b"residual"))
    assert (process.returncode, b"CONVERGED" in printed, b"\x1b" in printed) == (0, True, False)


@posix
def test_a_closed_pipe_ends_with_one_line_and_keeps_the_saved_result(A):
    reader, writer = os.pipe()
    os.close(reader)
    done = execute([*SOLVE, "--output", "result.npz"], stdout=writer)
    os.close(writer)
    assert (done.returncode, len(done.stderr.splitlines())) == (141, 1)
    with np.load("result.npz") as saved:
        assert saved["converged"]


@posix
def test_a_run_with_no_standard_output_still_saves(A):
    done = execute([*SOLVE, "--output", "result.npz"], preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr, os.path.exists("result.npz")) == (0, "", True)


@posix
def test_a_failed_save_is_status_2_and_still_prints_the_result(A):
    import resource

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = execute([*SOLVE, "--output", "result.npz"], preexec_fn=fill_the_disk, env=environment)
    assert (done.returncode, "CONVERGED" in done.stdout, os.listdir()) == (2, True, ["A.mtx"])
    assert done.stderr.startswith("error: cannot write result.npz")


@posix
def test_ctrl_c_ends_compiled_code_that_would_never_return(A):
    script = """if True:
        import hashlib, sys, sparse_pseudoeig, sparse_pseudoeig._cli
        def endless(*args, **keywords):
            print("started", file=sys.stderr, flush=True)
            hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
        sparse_pseudoeig.pseudoeig = endless
        sparse_pseudoeig._cli.main(["solve", "A.mtx", "--sigma", "2"])
    """
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    ) as process:
        try:
            process.stderr.readline()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.2)  # Lets it pass from the print into the compiled call.
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=PATIENCE) == (b"", b"error: interrupted\n")
        finally:
            process.kill()
    assert process.returncode == 130


@posix
def test_what_compiled_code_prints_as_memory_runs_out_stays_out_of_the_json(A):
    script = """if True:
        import ctypes, sparse_pseudoeig, sparse_pseudoeig._cli
        def exhaust(*args, **keywords):
            ctypes.CDLL(None).puts(b"Not enough memory")
            raise MemoryError
        sparse_pseudoeig.pseudoeig = exhaust
        sparse_pseudoeig._cli.main(["solve", "A.mtx", "--sigma", "2", "--json"])
    """
    done = execute([sys.executable, "-c", script])
    assert (done.returncode, json.loads(done.stdout)["error"]) == (2, "out of memory")
    assert "Not enough memory" in done.stderr


@pytest.mark.parametrize(
    ("failure", "status", "line", "records"),
    [
        (KeyboardInterrupt, 130, "error: interrupted", 0),
        (MemoryError, 2, "error: A.mtx: out of memory", 2),
        (RuntimeError("SUPERLU_MALLOC fails for buf"), 2, "error: A.mtx: out of memory", 2),
    ],
)
def test_ctrl_c_stops_the_run_and_lack_of_memory_one_file(run, monkeypatch, failure, status, line, records):
    solver = sparse_pseudoeig.pseudoeig

    def fail_once(*args, **keywords):
        if not calls:
            calls.append(failure)
            raise failure
        return solver(*args, **keywords)

    calls = []
    monkeypatch.setattr(sparse_pseudoeig, "pseudoeig", fail_once)
    result = run("solve A.mtx A.mtx --sigma 2.1 --json")
    assert (result.exit_code, result.stderr, len(result.records)) == (status, line + "\n", records)
    assert [record.get("converged") for record in result.records] == [None, True][:records]
