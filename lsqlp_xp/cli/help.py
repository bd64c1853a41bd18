"""Lays out a command's help: its examples first, and then its options in groups.

Typer's help panels cannot do this. They put examples last, and order the groups by the command's
signature.
"""

from typing import Any

from typer.core import TyperCommand

# Each group has a title, and lists its options by their first flags. An option that is in no group
# comes last, under the title OTHERS.
GROUPS = {
    "The model": "FILE --example --sheet --maximize --minimize --relax",
    "A table as a fit": "--target --fit --intercept",
    "Named parameters": "--parameters --vary --correlate --sampling",
    "Noise on every number": (
        "--noise --absolute --digits --on --distribution --move-ones --uncertainty"
    ),
    "The copies": "--samples --until --seed --scenarios",
    "What to ask": (
        "--parameter --low --high --output --threshold --tail --commit --risk --reliability "
        "--budget --ranging --repair-rows --forward-error"
    ),
    "What to measure": "--quick --workload --size",
    "Results": "--details --report --title --unit --plot --csv --json --overwrite",
    "Long runs": "--out --resume --scheduler",
    "The solver": "--method --epsilon --objective-bound --gap --maxiter --time-limit",
    "Where it runs": "--device --threads --engine --mixed-precision",
}
OTHERS = "Other options"
FEW = 8  # A command with at most this many options lists them without groups.

# For each command, this maps the description of an example to its arguments.
EXAMPLES = {
    "study": {
        "A sample plan, and its report": "--example factory --report plan.html",
        "Every number of your model 1% wrong": "plan.mps --noise 1%",
        "One cell of a Solver workbook": 'mix.xlsx --vary "C5=uniform(380, 560)"',
        "A long run that can be resumed": "plan.mps --samples 1e6 --out run.zarr",
    },
    "decide": {
        "What to make in the first quarter, and its report": (
            '--example factory --commit "make_*_q1" --report plan.html'
        ),
        "Which warehouses to open, if they may fall short in 5% of the copies": (
            '--example warehouses --commit "open_*" --reliability 95% --samples 1000'
        ),
    },
    "solve": {"The plan, and the ranges in which it holds": "--example workshop --ranging"},
    "protect": {"A recipe that holds if every number is 1% wrong": "--example feed --noise 1%"},
    "sobol": {"Which parameter matters most": "--example factory"},
    "sweep": {"The profit as demand changes": "--example factory --parameter demand"},
    "stabilise": {"A steady fit of nearly dependent columns": "--example sensor"},
}


class GroupedCommand(TyperCommand):
    """A Typer command whose help follows `EXAMPLES` and `GROUPS`."""

    # Typer takes these classes from Click or bundles them, depending on its version.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        if examples := EXAMPLES.get(self.name or ""):
            with formatter.section("Examples"):
                for what, arguments in examples.items():
                    formatter.write(f"  {what}:\n    lsqlp-xp {self.name} {arguments}\n")
        records: dict[str, tuple[str, str]] = {}
        parameters: list[Any] = self.get_params(ctx)
        for parameter in parameters:
            if parameter.param_type_name == "argument":
                # Typer's own line for an argument would show its type.
                records[parameter.metavar] = parameter.metavar, parameter.help or ""
            else:
                records[parameter.opts[0]] = parameter.get_help_record(ctx)
        is_long = len(records) > FEW
        for title, flags in GROUPS.items() if is_long else ():
            if rows := [records.pop(flag) for flag in flags.split() if flag in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
        with formatter.section(OTHERS if is_long else "Options"):
            formatter.write_dl(list(records.values()))
