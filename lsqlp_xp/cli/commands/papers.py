"""The command `lsqlp-xp papers`, which recomputes the examples of the papers."""

from dataclasses import asdict

from ...examples.papers import comparisons
from ...formats.saving import write_file
from ...report.terminal.results import show_comparisons
from ...text.console import make_console
from .. import options, printing, saving


def command(
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Recompute the five papers' examples, beside the figures that they print."""
    files = saving.OutputFiles({"--report": report}, [], overwrite)
    papers = comparisons()
    if as_json:
        entries = [
            {"paper": title, "results": list(map(asdict, rows))} for title, rows in papers.items()
        ]
        printing.print_json({"papers": entries})
    else:
        show_comparisons(make_console(), papers)
    if report is not None:
        from ...examples.plots import paper_figures
        from ...report.html.pages import papers_page

        page = papers_page(papers, paper_figures())
        files.write("--report", lambda path: write_file(path, page.encode()))
