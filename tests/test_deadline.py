import os
import signal
import subprocess
import sys
import time

from bpnet import deadline
from bpnet.deadline import Deadline, wait_until

SUSPENDING = """
import os, signal, bpnet

class Tx(bpnet.Tx):
    def decide(self, inbox):
        os.kill(os.getpid(), signal.SIGSTOP)
        return 1

protocol = bpnet.Protocol(Tx, bpnet.Rx, rounds=1)
print(bpnet.solve([[1.0]], protocol=protocol, session=bpnet.Session("local", deadline_s=0.5)).choices)
"""


class Clocks:
    wall_s = cpu_s = 0.0

    def monotonic(self):
        return self.wall_s

    def process_time(self):
        return self.cpu_s


def test_waiting_and_computing_count_but_a_suspension_does_not(monkeypatch):
    monkeypatch.setattr(deadline, "time", clocks := Clocks())
    limit = Deadline(60, poll_s=1)
    for wall_s, cpu_s, waited_s in [(1, 0, 1), (3600, 0, 3), (30, 30, 33)]:
        clocks.wall_s, clocks.cpu_s = clocks.wall_s + wall_s, clocks.cpu_s + cpu_s
        assert (limit.passed(), limit.waited_s) == (False, waited_s)
    clocks.wall_s, clocks.cpu_s = clocks.wall_s + 27, clocks.cpu_s + 27
    assert limit.passed()


def test_waiting_ends_with_the_condition_or_with_the_deadline():
    answers = iter([False, False, True])
    assert wait_until(lambda: next(answers), 60)
    assert not wait_until(lambda: False, 0.01, pause_s=0.001)


def test_a_run_that_is_suspended_for_longer_than_its_deadline_goes_on():
    with subprocess.Popen([sys.executable, "-c", SUSPENDING], stdout=subprocess.PIPE, text=True) as run:
        assert os.WIFSTOPPED(os.waitpid(run.pid, os.WUNTRACED)[1])
        time.sleep(0.8)
        run.send_signal(signal.SIGCONT)
        assert run.communicate(timeout=60)[0] == "[[1]]\n"
