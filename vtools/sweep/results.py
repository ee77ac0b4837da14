"""The results as rows, and as CSV."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vtools.files import write_text
from vtools.sweep.commands import STAGES
from vtools.sweep.plan import Run
from vtools.sweep.steps import Outcome, Step

Row = dict[str, Any]

# The reports' keys that become columns. A later stage's `kbps` and `packets` replace an earlier's.
_MEASURES = {
    "psnr": "frames psnr_y psnr_u psnr_v psnr_y_global psnr_y_min worst_frame ssim_y",
    "encode": "kbps packets",
    "extract": "kbps packets gops_over_budget",
    "channel": "channel_kbps packets packets_lost packets_recovered loss_rate mean_burst",
    "decode": "macroblocks_concealed frames_repeated",
}
_COLUMNS = list(dict.fromkeys(" ".join(_MEASURES.values()).split()))
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


class Result(NamedTuple):
    run: Run
    reports: Mapping[str, Mapping[str, Any]]
    """By stage. Empty if the run failed."""
    psnr_by_frame: Sequence[float]
    error: str | None

    @staticmethod
    def of(run: Run, outcomes: Mapping[Step, Outcome]) -> "Result":
        last = outcomes[run.step]
        if last.error:
            return Result(run, {}, (), last.error)
        reports = {k: v for step in run.step.chain() for k, v in outcomes[step].reports.items()}
        return Result(run, reports, last.psnr_by_frame, None)

    def measures(self) -> dict[str, float]:
        return {
            key: self.reports[stage][key]
            for stage, keys in _MEASURES.items()
            for key in keys.split()
            if self.reports.get(stage, {}).get(key) is not None
        }


def column_names(runs: Iterable[Run]) -> dict[str, str]:
    """The column of each setting: an option's bare name, unless something else has that too."""
    keys = sorted(
        {key: None for run in runs for key in run.settings()},
        key=lambda key: (STAGES.index(key.partition(".")[0]), "." in key),
    )
    bare = {key: key.rpartition(".")[2] for key in keys}
    uses = Counter([*bare.values(), *_COLUMNS])
    return {key: name if uses[name] == 1 else key for key, name in bare.items()}


def to_rows(results: Sequence[Result]) -> list[Row]:
    """A row for each run. All have the same keys, with None for what does not apply."""
    names = column_names(result.run for result in results)
    measures = [result.measures() for result in results]
    columns = [key for key in _COLUMNS if any(key in each for each in measures)]
    rows = []
    for result, measured in zip(results, measures, strict=True):
        settings = result.run.settings()
        rows.append(
            {"clip": result.run.clip}
            | {name: settings.get(key) for key, name in names.items()}
            | {key: measured.get(key) for key in columns}
            | {"error": result.error, "pipeline": result.run.pipeline()}
        )
    return rows


def write_csv(rows: Sequence[Row], path: Path) -> None:
    table = io.StringIO()
    writer = csv.writer(table, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_field, row.values()) for row in rows)
    text = table.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page; with it, plain tools trip.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula, quoted or not.
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
