import sys

from ..examples.papers import comparisons
from ..report.terminal import make_console, show_comparisons
from . import shared


def command(report: shared.Report = None, as_json: shared.Json = False) -> None:
    """Recompute the five papers' examples, beside the figures that they print."""
    shared.check_outputs({"--report": report}, [])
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

        report.write_text(papers_page(papers, paper_figures()), encoding="utf-8")
        print(f"Wrote {report}", file=sys.stderr)
