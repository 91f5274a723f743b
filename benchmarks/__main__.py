import argparse
import os
from importlib import import_module

NAMES = [
    "release",
    "kernels",
    "lasso",
    "methods",
    "scan",
    "wide",
    "bayes",
    "gwas",
    "polygenic",
    "relatives",
    "mvr",
    "blood",
    "bridge",
    "solving",
    "modifiers",
    "no_events",
    "observational",
    "harness",
    "cheap_fits",
]

parser = argparse.ArgumentParser("python -m benchmarks", description="Run benchmarks on one core, and print Markdown.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
names = parser.parse_args().names or NAMES
if set(names) - set(NAMES):
    parser.error(f"choose from {', '.join(NAMES)}")
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
for name in names:
    import_module(f"benchmarks.{name}").main()
