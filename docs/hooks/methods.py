"""Lets the API page show a function that a class takes from another module as its method."""

import griffe


class Methods(griffe.Extension):
    def on_class(self, *, cls, loader, **_):
        for name, member in list(cls.attributes.items()):
            path = getattr(member.value, "canonical_path", "")
            if path.startswith("bayes_msgarch.") and "(" not in path and path.endswith(f".{name}"):
                function = loader.modules_collection[path]
                details = {key: getattr(function, key) for key in ("parameters", "returns")}
                cls.set_member(name, griffe.Function(name, docstring=function.docstring, **details))
