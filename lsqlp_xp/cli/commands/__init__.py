"""The subcommands, one in each module.

Each module has a function `command`. Typer makes the options from its signature, and the help from
its docstring, so both are shown to users.
"""
