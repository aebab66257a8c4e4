"""A sweep as one HTML page that needs no other file."""

import base64
import html
from collections.abc import Sequence
from pathlib import Path

from laden.records._tables import Table

_STYLE = (
    "body{font:15px sans-serif;margin:1.5em;color:#111;background:#fff}img{width:540px;max-width:100%}"
    "table{border-collapse:collapse;margin:1em 0}caption{text-align:left;font-weight:bold;padding:.3em 0}"
    "td,th{padding:.2em .8em;text-align:left;border-bottom:1px solid #ccc}"
)


def page(title: str, lines: Sequence[str], figures: Sequence[Path], tables: Sequence[Table]) -> str:
    contents = {html.escape(path.stem): base64.b64encode(path.read_bytes()).decode() for path in figures}
    images = (f'<img alt="{name}" src="data:image/png;base64,{data}">' for name, data in contents.items())
    return "\n".join(
        [
            f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>',
            f"<style>{_STYLE}</style><h1>{html.escape(title)}</h1>",
            *(f"<p>{html.escape(line)}</p>" for line in lines),
            *images,
            *(table.html() for table in tables),
            "</html>\n",
        ]
    )
