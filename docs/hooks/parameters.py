"""Shows parameters that a docstring describes together as one entry, with their true defaults.

Left alone, griffe repeats the text for each, gives them all the first one's default, and takes the
first of several choices for the default.
"""

from itertools import groupby

import griffe


def _merged(entries, signature):
    for _, group in groupby(entries, lambda entry: entry.description or entry.name):
        first, *_ = group = list(group)
        defaults = [signature[one.name].default for one in group if one.name in signature]
        known = len(defaults) == len(group) and None not in defaults
        alike = all(one.annotation == first.annotation for one in group)
        yield griffe.DocstringParameter(
            ", ".join(one.name for one in group),
            description=first.description,
            annotation=first.annotation if alike else None,
            value=", ".join(map(str, defaults)) if known else None,
        )


class Parameters(griffe.Extension):
    def on_object(self, *, obj, **_):
        if obj.docstring and obj.docstring.parent is obj and (obj.is_function or obj.is_class):
            for section in obj.docstring.parsed:
                if section.kind is griffe.DocstringSectionKind.parameters:
                    section.value = list(_merged(section.value, obj.parameters))
