"""Boxes of blocks on element axes: time, rank and true error against the nodes of an axis."""

from __future__ import annotations

from . import QUICK

Records = dict[int, dict[str, float]]


class Inclusion:
    """A cube with an inclusion that conducts 1000 times better."""

    params = [32] if QUICK else [32, 64, 128, 256, 512, 1024, 2048]
    param_names = ("n",)
    timeout = 600

    def setup_cache(self) -> Records:
        from studies.harness import elements, materials, measuring

        problem, records = materials.INCLUSION, {}
        for n in self.params:
            seconds, (mean, result) = measuring.best_time(
                lambda n=n: elements.solve(problem, elements.make_grid(problem, (n,) * 3), 1e-4),
                0,
                2,
            )
            rank, error = max(result.tensor.ranks), problem.error(mean)
            records[n] = {"time": seconds, "rank": rank, "error": error}
        return records

    def track_time(self, records: Records, n: int) -> float:
        return records[n]["time"]

    def track_rank(self, records: Records, n: int) -> float:
        return records[n]["rank"]

    def track_true_error(self, records: Records, n: int) -> float:
        return records[n]["error"]

    vars(track_time).update(unit="seconds")
    vars(track_rank).update(unit="rank")
    vars(track_true_error).update(unit="relative error")
