"""MkDocs hooks: the README is the first page, the examples make a gallery, and mathematics becomes MathML.

The pages link to each other as they lie in the repository, so those links are moved here. Browsers set MathML
by themselves, so the site needs no network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_ROW = re.compile(r'^\| \[`(\w+)\.py`\]\S+ \| (.*) \| <img .*alt="(.*)"> \|$', re.MULTILINE)
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _gallery() -> str:
    """Return each row of the examples' table as a section, with its picture and its script."""
    listing = (ROOT / "examples/README.md").read_text("utf-8")
    sections = [listing.partition("\n|")[0]]
    for name, purpose, picture in _ROW.findall(listing):
        script = (ROOT / f"examples/{name}.py").read_text("utf-8")
        sections.append(
            f"## `{name}.py`\n\n{purpose}\n\n![{picture}]({name}.png)\n\n```python\n{script}```\n"
        )
    return "\n".join(sections)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8")
    readme = re.sub(r'(?<=[("])docs/', "", readme).replace("examples/README.md", "examples/index.md")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "examples/index.md", content=_gallery()))
    for picture in ROOT.glob("examples/*.png"):
        files.append(File.generated(config, f"examples/{picture.name}", abs_src_path=str(picture)))
    return files


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("../examples/README.md", "examples/index.md")
    return markdown.replace('src="../examples/', 'src="examples/')


def on_page_content(content, **_):
    def mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _MATHEMATICS.sub(mathml, content)
