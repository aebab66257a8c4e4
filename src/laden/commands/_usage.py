"""The list of commands, and the text of `laden --help`."""

# What each command does. The command NAME is carried out by `run` in the module `laden.commands._NAME`.
COMMANDS = {
    "train": "learn a Lagrangian, judge it and log it to MLflow; -m sweeps",
    "predict": "continue a field: model=DIR initial=FILE steps=N out=FILE.npy [forecast=true]",
    "waves": "find waves and their stability: model=DIR [find=branch|soliton|front|…] out=FILE.json",
    "report": "rebuild figures and tables from stored runs: [sweep=NAME] out=DIR",
    "ui": "open the MLflow dashboard",
}
USAGE = "\n".join(
    [
        "usage: laden COMMAND [key=value ...]",
        "",
        "Learn the discrete Lagrangian density of a variational PDE from field data.",
        "",
        *(f"  {name:9}{purpose}" for name, purpose in COMMANDS.items()),
        "",
        "`laden COMMAND --help` lists a command's settings.",
    ]
)
