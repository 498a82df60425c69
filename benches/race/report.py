#!/usr/bin/env python3
"""Turns the JSON of two races, on one thread and on two, into tables and a chart."""

import argparse
import json
import math
import statistics
from pathlib import Path

import race

Race = dict[str, list[race.Row]]
# By suite, the score of each case.
Scores = dict[str, dict[str, float]]

COLOURS = ["#1f6fb2", "#d9822b"]
LEFT, WIDTH, ROW, TOP = 100, 620, 34, 40
# The axis runs over these powers of two; scores beyond are drawn at its ends.
LOWEST, HIGHEST = -1, 5


def scores_of(suites: Race) -> Scores:
    return {suite: {row["name"]: race.score(row) for row in rows} for suite, rows in suites.items()}


def table(runs: list[Scores]) -> str:
    lines = ["| Suite | Cases | 1 thread | worst | wins | 2 threads | worst | wins |"]
    lines.append("|---" + "|---:" * 7 + "|")
    for suite, cases in runs[0].items():
        cells = [f"`{suite}`", str(len(cases))]
        for run in runs:
            scores = list(run[suite].values())
            mean, wins = statistics.geometric_mean(scores), sum(score > 1 for score in scores)
            cells += [f"**{mean:.2f}**", f"{min(scores):.2f}", str(wins)]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def losses(runs: list[Scores], below: float) -> str:
    lines = ["| Suite | Case | 1 thread | 2 threads |", "|---|---|---:|---:|"]
    for suite, cases in runs[0].items():
        for name in cases:
            one, two = (run[suite][name] for run in runs)
            if min(one, two) < below:
                lines.append(f"| `{suite}` | `{name}` | {one:.2f} | {two:.2f} |")
    return "\n".join(lines)


def position(score: float) -> float:
    power = min(max(math.log2(score), LOWEST), HIGHEST)
    return round(LEFT + WIDTH * (power - LOWEST) / (HIGHEST - LOWEST), 1)


def chart(runs: list[Scores]) -> str:
    """A dot for each case and a bar for each suite's geometric mean, on a logarithmic axis."""
    bottom = TOP + ROW * len(runs[0])
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for power in range(LOWEST, HIGHEST + 1):
        x, colour = position(2**power), "#ddd" if power else "#333"
        parts.append(f'<path d="M{x} {TOP}V{bottom}" stroke="{colour}"/>')
        parts.append(f'<text x="{x}" y="{bottom + 18}" text-anchor="middle">{2**power}</text>')
    parts.append(f'<text x="{LEFT}" y="24">Time of the fastest peer over that of einsumc</text>')
    for row, suite in enumerate(runs[0]):
        parts.append(f'<text x="10" y="{TOP + ROW * row + 22}">{suite}</text>')
    for number, (run, colour) in enumerate(zip(runs, COLOURS, strict=True)):
        legend = ["1 thread", "2 threads"][number]
        parts.append(f'<g fill="{colour}"><text x="{560 + 80 * number}" y="24">{legend}</text>')
        for row, cases in enumerate(run.values()):
            y = TOP + ROW * row + 11 + 12 * number
            for score in cases.values():
                parts.append(f'<circle cx="{position(score)}" cy="{y}" r="3" opacity=".45"/>')
            mean = position(statistics.geometric_mean(cases.values()))
            parts.append(f'<rect x="{mean - 1.5}" y="{y - 7}" width="3" height="14"/>')
        parts.append("</g>")
    size = f'width="{LEFT + WIDTH + 20}" height="{bottom + 30}"'
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    )
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs=2, type=Path, help="the files that race.py --json wrote")
    parser.add_argument("--below", type=float, default=0.95, help="list scores under this")
    parser.add_argument("--chart", type=Path, help="write an SVG file here")
    options = parser.parse_args()
    races = [json.loads(file.read_text()) for file in options.races]
    runs = [scores_of(suites) for suites in races]
    print(table(runs), losses(runs, options.below), sep="\n\n")
    if options.chart:
        options.chart.write_text(chart(runs))


if __name__ == "__main__":
    main()
