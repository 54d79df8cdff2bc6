"""Trials in processes of their own, so that a hang or a blow-up of memory is a finding and the hunt goes on."""

import multiprocessing
import os
import signal
import time
from multiprocessing.connection import wait

from tests.hunt.trial import Outcome, Verdict, judge


def _context():
    """A fork server has done the imports already, so a killed worker is replaced at once."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.hunt.families"])
    return context


def _cap_memory(gigabytes):
    if os.name == "posix":
        import resource

        _, ceiling = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 2**30), ceiling))


def _serve(pipe, gigabytes):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _cap_memory(gigabytes)
    while True:
        try:
            family, seed = pipe.recv()
        except EOFError:
            return
        verdict = judge(family, seed, if_stopped=lambda provisional: pipe.send((provisional, False)))
        pipe.send((verdict, True))


class Worker:
    """The package has ``seconds`` for a job, and the oracle as long again."""

    def __init__(self, seconds, gigabytes):
        self.seconds, self.gigabytes = seconds, gigabytes
        self._launch()

    def _launch(self):
        context = _context()
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, self.gigabytes), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self):
        self.process.kill()
        self.process.join()
        self.pipe.close()

    def begin(self, job):
        # The clock starts when the process has done its imports.
        self.job, self.began, self.deadline = job, time.monotonic(), float("inf")
        self.latest = Verdict(Outcome.CRASHED)
        self.pipe.send(job)

    def verdict(self):
        """None while the job is running."""
        try:
            while self.pipe.poll():
                self.latest, final = self.pipe.recv()
                if final:
                    return self.latest
                self.deadline = time.monotonic() + self.seconds
            if time.monotonic() < self.deadline:
                return None
            verdict = self.latest
        except (EOFError, ConnectionError):
            self.process.join()
            reason = f"the process died with status {self.process.exitcode}"
            verdict = Verdict(Outcome.CRASHED, reason, self.latest.details)
        self.stop()
        self._launch()
        return verdict


def verdicts(jobs, workers, seconds, gigabytes):
    """For each job, a pair (family, seed), yield the job, its verdict and the seconds it took."""
    waiting, busy = iter(jobs), []
    try:
        for _, job in zip(range(workers), waiting):
            busy.append(Worker(seconds, gigabytes))
            busy[-1].begin(job)
        while busy:
            wait([worker.pipe for worker in busy], timeout=0.1)
            for worker in list(busy):
                verdict = worker.verdict()
                if verdict is None:
                    continue
                yield worker.job, verdict, time.monotonic() - worker.began
                if job := next(waiting, None):
                    worker.begin(job)
                else:
                    worker.stop()
                    busy.remove(worker)
    finally:
        for worker in busy:
            worker.stop()
