"""A clock that moves only when it is told to, for tests of what happens when."""

import threading


class VirtualTime:
    """Stands in for the `time` module. It does not begin at zero, as no real clock does."""

    BEGINNING = 1000.0
    MOST_SLEEPS = 20_000

    def __init__(self):
        self.elapsed, self._sleeps = 0.0, 0

    def monotonic(self):
        return self.BEGINNING + self.elapsed

    perf_counter = monotonic

    def sleep(self, seconds):
        self._sleeps += 1
        assert seconds >= 0 and self._sleeps < self.MOST_SLEEPS, "it would wait for ever"
        self.elapsed += seconds


class VirtualEvent(threading.Event):
    """Waiting for it passes virtual time, after which `meanwhile` is called."""

    def __init__(self, clock, meanwhile=lambda: None):
        super().__init__()
        self._clock, self.meanwhile = clock, meanwhile

    def wait(self, timeout):
        if not self.is_set():
            self._clock.sleep(timeout)
            self.meanwhile()
        return self.is_set()
