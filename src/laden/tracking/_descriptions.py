"""The Markdown that MLflow shows as a run's description."""

from collections.abc import Callable

from laden._typesetting import markdown_text
from laden.records._run import RunFolder
from laden.records._sweep import SweepState

_MOST = 7500


def _listed(title: str, items: list[str]) -> list[str]:
    return [f"**{title}**", "\n".join(f"- {markdown_text(item)}" for item in items[:20])] if items else []


def describe_run(folder: RunFolder) -> str:
    state, equation, verdict = folder.state(), folder.document("equation"), folder.document("verdict")
    found = (
        str(equation.get("text", equation.get("formula"))).splitlines() if isinstance(equation, dict) else []
    )
    judgement = [state.reason] * bool(state.reason) + ([verdict["message"]] if verdict else [])
    is_sound = state.status == "finished" and state.verdict != "not trusted"
    parts = [*found, *judgement] if is_sound else [*judgement, *found]
    warnings = [warning for warning in state.warnings if warning not in parts]
    return "\n\n".join([*map(markdown_text, parts), *_listed("Warnings", warnings)])[:_MOST]


def describe_sweep(state: SweepState, link: Callable[[str], str]) -> str:
    """`link` gives the address of a child."""
    ranking, leading = state.ranking, state.leading_run
    first = markdown_text(str(ranking))
    if ranking.best and leading and leading.mlflow_run:
        first = f"Best run: [{markdown_text(ranking.best)}]({link(leading.mlflow_run)})"
    parts = [first, *map(markdown_text, filter(None, [state.conclusion, state.outcome]))]
    parts += ["The artifact report.html holds the tables and plots."]
    return "\n\n".join([*parts, state.digest().markdown(), *_listed("Warnings", state.warnings)])[:_MOST]
