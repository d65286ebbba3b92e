"""Typesets the docstrings' equations as MathML, which browsers show without any script."""

import re

import griffe
from latex2mathml.converter import convert


def _typeset(block):
    parts = (" ".join(part.split()) for part in re.split(r"\\quad\s*\n", block[1]))
    return "".join(f"<div>{convert(part, display='block')}</div>\n" for part in parts)


class Equations(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"\.\. math::\n\n((?: .+\n)+)", _typeset, obj.docstring.value
            )
