"""PosetWilcoxon with 10,000 draws, from the formula to the summary."""

from common import DESIGNS, interval_sample, seconds, show, with_peak_memory

import latentrank as lr


def timed(design, n_jobs):
    data, group = (
        (lr.datasets.load_cosmesis(), "treatment")
        if design == "cosmesis"
        else (interval_sample(10_000, design), "x5")
    )

    def run():
        model = lr.PosetWilcoxon.from_formula(f"Interval(left, right) ~ {group}", data)
        return str(model.fit(draws=10_000, rng=0, n_jobs=n_jobs, progress=False).summary())

    return seconds(run, repeats=2)


if __name__ == "__main__":
    rows = []
    for design in ("cosmesis", *DESIGNS):
        (one, peak), (two, _) = (with_peak_memory(timed, design, jobs) for jobs in (1, 2))
        rows.append(
            {
                "data": design,
                "one thread (s)": one,
                "peak (MB)": peak,
                "two threads (s)": two,
                "speed-up": one / two,
            }
        )
    show("PosetWilcoxon; the designs have 10,000 rows", rows)
