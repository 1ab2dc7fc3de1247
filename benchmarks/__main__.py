import importlib
import os
import platform
import sys

from benchmarks import harness

GROUPS = [
    "exact",
    "integral",
    "formulas",
    "scale",
    "probabilities",
    "ctmc",
    "simulation",
    "precision",
    "approximate",
    "layers",
    "planning",
    "sizing",
    "shifts",
    "fitting",
    "traces",
    "page",
]

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
for group in sys.argv[1:] or GROUPS:
    importlib.import_module(f"benchmarks.{group}").run()
print(f"\n{len(harness.missed)} targets missed", *harness.missed, sep="\n  ")
