"""Gives the site the style sheet by which Pygments colours code."""

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter


def on_files(files, config):
    rules = HtmlFormatter(style="friendly").get_token_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content="\n".join(rules)))
    return files
