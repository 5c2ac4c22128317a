"""Adaptive time steps: the time, the steps and the rank of each benchmark problem."""

from . import QUICK

_N = 32 if QUICK else 256
_PROBLEMS = {
    "allen_cahn": ("allen_cahn", _N - 1),
    "brusselator": ("brusselator", _N),
    "fokker_planck_4": ("fokker_planck", 2 if QUICK else 4),
    "fokker_planck_5": ("fokker_planck", 3 if QUICK else 5),
}

Records = dict[str, dict[str, float]]


class Evolve:
    params = tuple(_PROBLEMS)
    param_names = ("problem",)
    timeout = 600

    def setup_cache(self) -> Records:
        from studies.harness import evolutions, measuring

        records = {}
        for name, (maker, size) in _PROBLEMS.items():
            seconds, last = measuring.best_time(getattr(evolutions, maker)(size).run, 0.0, 2)
            records[name] = {"time": seconds, "steps": last.steps, "rank": max(last.tensor.ranks)}
        return records

    def track_time(self, records: Records, problem: str) -> float:
        return records[problem]["time"]

    def track_steps(self, records: Records, problem: str) -> float:
        return records[problem]["steps"]

    def track_rank(self, records: Records, problem: str) -> float:
        return records[problem]["rank"]

    track_time.unit = "seconds"
    track_steps.unit = "steps"
    track_rank.unit = "largest rank"
