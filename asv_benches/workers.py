"""A kernel that sleeps, on one worker and on eight."""

from . import QUICK


class SleepingKernel:
    params = (1, 8)
    param_names = ("workers",)

    def track_time(self, workers: int) -> float:
        from studies.harness.workers import time_sleeping_kernel

        return time_sleeping_kernel(workers, QUICK)[0]

    track_time.unit = "seconds"
