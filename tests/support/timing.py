"""Ends a run of many files with the slowest of them, so that the suite's time stays in sight."""

from collections import Counter

_SHOWN = 8


def pytest_terminal_summary(terminalreporter):
    seconds = Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if hasattr(report, "duration"):
                seconds[report.nodeid.partition("::")[0]] += report.duration
    if len(seconds) > _SHOWN:
        terminalreporter.section(f"slowest files, of {seconds.total():.0f} s over all workers")
        for file, spent in seconds.most_common(_SHOWN):
            terminalreporter.line(f"{spent:5.0f} s  {file}")
