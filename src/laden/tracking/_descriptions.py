"""The Markdown that MLflow shows as the description of a run or a sweep."""

from collections.abc import Callable

from laden._typesetting import markdown_text
from laden.records._run import RunFolder
from laden.records._sweep import SweepState

# MLflow keeps a description in a tag, which may have 8,000 characters.
_LONGEST_DESCRIPTION = 7500
# The warnings that a description lists. A large sweep may have hundreds, and its table `runs` has them all.
_MOST_WARNINGS = 20


def _description(paragraphs: list[str], warnings: list[str]) -> str:
    """Return the Markdown paragraphs and then a list of any warnings, cut to the length that MLflow takes."""
    if warnings:
        bullets = "\n".join(f"- {markdown_text(warning)}" for warning in warnings[:_MOST_WARNINGS])
        paragraphs = [*paragraphs, "**Warnings**", bullets]
    return "\n\n".join(paragraphs)[:_LONGEST_DESCRIPTION]


def _equation_lines(folder: RunFolder) -> list[str]:
    """Return the lines of a run's printed equation, or of its bare formula if it has no such text."""
    equation = folder.document("equation")
    if not isinstance(equation, dict):
        return []
    text = equation.get("text", equation.get("formula"))
    return str(text).splitlines()


def describe_run(folder: RunFolder) -> str:
    """Return a run's description, which holds its equation, its verdict and its warnings."""
    state = folder.state()
    equation_lines = _equation_lines(folder)
    verdict = folder.document("verdict")

    judgement = []
    if state.reason:
        judgement.append(state.reason)
    if verdict:
        judgement.append(verdict["message"])

    # The dashboard's list of runs shows only the beginning, so any doubt comes before the equation.
    is_sound = state.status == "finished" and state.verdict != "not trusted"
    texts = equation_lines + judgement if is_sound else judgement + equation_lines
    further_warnings = [warning for warning in state.warnings if warning not in texts]
    return _description([markdown_text(text) for text in texts], further_warnings)


def _ranking_paragraph(state: SweepState, link: Callable[[str], str]) -> str:
    """Return the ranking as Markdown. If one setting is best, its title links to its median run."""
    ranking = state.ranking
    leading_run = state.leading_run
    if ranking.best and leading_run is not None and leading_run.mlflow_run:
        return f"Best setting: [{markdown_text(ranking.best)}]({link(leading_run.mlflow_run)})"
    return markdown_text(str(ranking))


def describe_sweep(state: SweepState, link: Callable[[str], str]) -> str:
    """Return a sweep's description, which holds its result, a table of its settings and its warnings.

    Args:
        state: The sweep.
        link: A function that returns the address of a child run, from that run's MLflow id.
    """
    paragraphs = [_ranking_paragraph(state, link)]
    conclusion = state.conclusion
    if conclusion:
        paragraphs.append(markdown_text(conclusion))
    paragraphs.append(markdown_text(state.outcome))
    paragraphs.append("The artifact report.html holds the tables and plots.")
    leaderboard = state.leaderboard()
    if leaderboard is not None:
        paragraphs.append(leaderboard.markdown())
    paragraphs.append(state.digest().markdown())
    return _description(paragraphs, state.warnings)
