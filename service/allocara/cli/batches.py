"""A batch's report, for people."""

from allocara.cli.output import say, warn
from allocara.cli.reports import mark_test
from allocara.schemas.batches import BatchReport


def show_batch(report: BatchReport) -> None:
    mark_test(report.test_trial)
    counts = {
        "imported": report.imported,
        "recovered": report.recovered,
        "responses recorded": report.recorded,
        "corrected": report.corrected,
        "withdrawn": report.withdrawn,
        "unchanged": report.unchanged,
        "without a value": report.missing,
    }
    summary = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    say(f"{report.rows} rows: {summary}." + " Dry run: nothing was stored." * report.dry_run)
    warn(report.warnings)
