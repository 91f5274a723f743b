"""Print docs/reference/python.md from the docstrings: `python docs/make_reference.py > docs/reference.md`."""

import inspect
from importlib import import_module

MODULES = ("", ".methods", ".laws", ".knockoffs", ".lasso", ".scenarios", ".sklearn", ".testing")
OPENING = """# Python reference

These are the public names. Each entry is the opening of its docstring, and `help(simstudy.analyze)`, for example, gives
the rest, with its parameters and what it returns. Shapes such as (n, d) count n rows and d columns.
[Analysing a table](../analyze.md#from-python) and [Extending](../extending.md) have worked examples.
"""


def reference():
    lines = [OPENING]
    for module in (import_module(f"simstudy{name}") for name in MODULES):
        lines += [f"## {module.__name__}\n", "| Name | What it is |", "|---|---|"]
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            is_ours = inspect.isfunction(value) or (inspect.isclass(value) and value.__module__.startswith("simstudy"))
            opening = (inspect.getdoc(value) or "").split("\n\n")[0] if is_ours else "A type, for annotations."
            lines.append(f"| `{name}` | {' '.join(opening.split()).replace('|', '&#124;')} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
