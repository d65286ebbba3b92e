"""Puts the notebooks into the site, with the output that they were saved with."""

import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

FOLDER = Path(__file__).parents[2] / "notebooks"


def on_files(files, config):
    for path in sorted(FOLDER.glob("*/*.ipynb")):
        notebook = nbformat.read(path, nbformat.NO_CONVERT)
        notebook.metadata["language_info"] = {"name": "python"}
        text, found = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        text = re.sub(r"(?s)<style scoped>.*?</style>", "", text).replace("/../docs/", "/../")
        text = text.replace("![png]", "![The chart that the code above draws]")
        for name, content in {f"{path.stem}.md": text, **found["outputs"]}.items():
            place = f"notebooks/{path.parent.name}/{name}"
            files.append(File.generated(config, place, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Links are written to work in the repository; here they must lead to the pages above."""
    return re.sub(r"\]\((?:\.\./(?=notebooks/))?([\w./-]+)\.ipynb", r"](\1.md", markdown)
