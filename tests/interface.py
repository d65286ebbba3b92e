"""Describes the public interface. Run it on a release to record what later ones must keep."""

import argparse
import inspect
import json
import sys

import bayes_msgarch as bm


def arguments(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # the constructors of built-in exceptions
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def names():
    found = {}
    for name in bm.__all__:
        value = getattr(bm, name)
        found[name] = arguments(value) if callable(value) else None
        if inspect.isclass(value) or inspect.ismodule(value):
            for key, member in inspect.getmembers(value):
                owner = getattr(getattr(member, "fget", member), "__module__", None) or ""
                if not key.startswith("_") and owner.startswith("bayes_msgarch"):
                    is_function = inspect.isfunction(member)
                    found[f"{name}.{key}"] = arguments(member) if is_function else None
    return found


def flags(parser):
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}": [repr(action.default), action.required, action.nargs]
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def interface():
    from bayes_msgarch.cli import main

    return {"names": names(), "flags": flags(sys.modules[main.__module__]._parser())}


if __name__ == "__main__":
    groups = (
        f'"{group}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        for group, items in interface().items()
    )
    print("{" + ",\n".join(groups) + "}")
