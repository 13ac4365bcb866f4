"""The NPMLE's confidence limits, plot and summary, as the rows grow."""

import common
import matplotlib.pyplot as plt
import workloads

import latentrank as lr


def fitted(design: str, n: int) -> lr.results.NPMLEResults:
    data = workloads.interval_sample(n, design)
    return lr.NPMLE.from_formula("Interval(left, right) ~ 1", data).fit()


def draw(fit: lr.results.NPMLEResults) -> None:
    figure = fit.plot(ci=True).figure
    figure.canvas.draw()
    plt.close(figure)


def design_row(design: str, n: int, clock: common.Clock) -> common.Row:
    row: common.Row = {"design": design}
    for rows in (n // 10, n):
        fit = fitted(design, rows)
        row[f"conf_int, {rows:,} (s)"] = common.seconds(fit.conf_int, 1, clock)
        row[f"plot, {rows:,} (s)"] = common.seconds(lambda fit=fit: draw(fit), 1, clock)
    fit = fitted(design, 10 * n)
    row[f"summary, {10 * n:,} (s)"] = common.seconds(fit.summary, 1, clock)
    return row


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    plt.switch_backend("Agg")
    draw(fitted("grid", 100))  # The first figure loads the fonts.
    n = 1_000 if arguments.quick else 100_000
    rows = [design_row(design, n, arguments.clock) for design in workloads.DESIGNS]
    common.show("Confidence limits at the default times, by the number of rows", rows)


if __name__ == "__main__":
    main()
