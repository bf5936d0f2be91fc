import signal
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there is the command forked")


def printed(body):
    """In a process of its own, since pytest's may have threads."""
    script = (
        "import os, signal, threading, time, warnings\n"
        "from mtsift._cli.processes import in_processes\n"
        "caller = os.getpid()\n" + textwrap.dedent(body)
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().strip()


def test_the_work_is_shared_and_comes_back_in_order():
    assert (
        printed("""
        found = in_processes(lambda i: (i, os.getpid(), bytes(10**5)), range(7), threads=3)
        print([own[0] for own in found], len({own[1] for own in found}))
    """)
        == f"{list(range(7))} 3"
    )


def test_there_is_no_copy_with_one_thread_or_beside_another_thread():
    assert (
        printed("""
        alone = in_processes(lambda _: os.getpid(), range(4), threads=1)
        threading.Thread(target=time.sleep, args=[60], daemon=True).start()
        print({*alone, *in_processes(lambda _: os.getpid(), range(4), threads=2)} == {caller})
    """)
        == "True"
    )


@pytest.mark.parametrize("mishap", [f"os.kill(os.getpid(), {signal.SIGTERM:d})", "1 / 0"])
def test_the_caller_does_what_a_copy_failed_to_do(mishap):
    assert (
        printed(f"""
        def work(item):
            if os.getpid() != caller:
                {mishap}
            return -item
        print(in_processes(work, range(4), threads=2))
    """)
        == "[0, -1, -2, -3]"
    )


def test_the_caller_does_all_if_no_copy_can_be_made():
    assert (
        printed("""
        def refuse():
            raise BlockingIOError
        os.fork = refuse
        print(in_processes(abs, [-1, -2, -3], threads=2))
    """)
        == "[1, 2, 3]"
    )


def test_a_warning_reaches_the_caller():
    assert (
        printed("""
        warnings.showwarning = lambda message, *_: print(message, os.getpid() == caller)
        in_processes(lambda odd: odd and warnings.warn("odd"), [False, True], threads=2)
    """)
        == "odd True"
    )


def test_no_copy_outlives_an_interrupt():
    assert (
        printed("""
        def work(item):
            if os.getpid() == caller:
                raise KeyboardInterrupt
            time.sleep(600)
        try:
            in_processes(work, range(2), threads=2)
        except KeyboardInterrupt:
            try:
                os.wait()
            except ChildProcessError:
                print("none is left")
    """)
        == "none is left"
    )
