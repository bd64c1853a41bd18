from ..examples.papers import comparisons
from ..formats.saving import write_file
from ..report.terminal import show_comparisons
from ..text.console import make_console
from . import saving, shared


def command(
    report: saving.Report = None, overwrite: saving.Overwrite = False, as_json: shared.Json = False
) -> None:
    """Recompute the five papers' examples, beside the figures that they print."""
    files = saving.OutputFiles({"--report": report}, [], overwrite)
    papers = comparisons()
    if as_json:
        shared.print_json(
            {
                "papers": [
                    {"paper": paper, "results": list(map(vars, rows))}
                    for paper, rows in papers.items()
                ]
            }
        )
    else:
        show_comparisons(make_console(), papers)
    if report is not None:
        from ..examples.plots import paper_figures
        from ..report.pages import papers_page

        page = papers_page(papers, paper_figures())
        files.write("--report", lambda path: write_file(path, page.encode()))
