"""Stored configs and pickles name the modules of the release that wrote them. Those names still load.

When a module moves, add its line to `MOVED`. A function or a class keeps its name, which is part of the digest of any
user's code that uses it.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "analysis.answers": "analysis.table.answer",
    "analysis.arrays": "analysis.table.arrays",
    "analysis.assumptions": "methods.scanning.assumptions",
    "analysis.choice": "analysis.method_choice",
    "analysis.cohort": "analysis.gwas.cohort",
    "analysis.conventions": "analysis.gwas.conventions",
    "analysis.estimates": "methods.estimates",
    "analysis.findings": "analysis.result",
    "analysis.genome": "analysis.gwas.pipeline",
    "analysis.given": "analysis.gwas.given_knockoffs",
    "analysis.loci": "analysis.gwas.resolutions",
    "analysis.modifiers": "methods.scanning.modifiers",
    "analysis.options": "analysis.gwas.snp_options",
    "analysis.panels": "analysis.gwas.panels",
    "analysis.phenotypes": "analysis.gwas.phenotypes",
    "analysis.reusable": "analysis.knockoff_folders",
    "analysis.table": "analysis.table.pipeline",
    "analysis.tested": "methods.scanning.inference",
    "analysis.trait": "analysis.gwas.trait",
    "caught": "notes",
    "cli.choices": "cli.selection",
    "cli.config": "cli.hydra.sweep",
    "cli.inspection": "cli.hydra.inspection",
    "cli.launchers": "cli.hydra.launchers",
    "cli.overrides": "cli.hydra.overrides",
    "cli.session": "cli.hydra.session",
    "frames": "preprocessing",
    "frames.columns": "preprocessing.columns",
    "frames.dates": "preprocessing.dates",
    "frames.inputs": "preprocessing.inputs",
    "frames.oddities": "preprocessing.data_checks",
    "frames.outcome": "preprocessing.outcome",
    "frames.reading": "preprocessing.column_reader",
    "frames.repeats": "preprocessing.repeated_rows",
    "frames.roles": "preprocessing.roles",
    "frames.sample": "preprocessing.sample",
    "frames.sources": "preprocessing.samplers.choice",
    "frames.splits": "preprocessing.splits",
    "frames.subgroups": "preprocessing.pooling",
    "frames.variables": "preprocessing.variables",
    "genetics.chains": "genetics.sampling",
    "genetics.diploid": "genetics.unphased",
    "genetics.genome": "genetics.random_chromosome",
    "genetics.paths": "genetics.phased",
    "io.absent": "io.tables.missing_values",
    "io.archives": "io.tables.archives",
    "io.bed": "io.genotypes.bed",
    "io.bgen": "io.genotypes.bgen",
    "io.cells": "io.tables.cells",
    "io.formats": "io.genotypes.formats",
    "io.genotypes": "io.genotypes.plink",
    "io.maps": "io.genotypes.maps",
    "io.pairs": "io.genotypes.knockoff_files",
    "io.people": "io.genotypes.people",
    "io.pgen": "io.genotypes.pgen",
    "io.phenotypes": "io.genotypes.phenotypes",
    "io.tables": "io.tables.reader",
    "io.typed": "io.tables.binary_formats",
    "io.unpacked": "io.genotypes.unpacked",
    "io.values": "io.tables.text_columns",
    "io.vcf": "io.genotypes.vcf",
    "jit": "_utils.jit",
    "knockoffs.dependence": "adjustment.dependence_test",
    "knockoffs.flexible": "adjustment.expansion",
    "knockoffs.law": "knockoffs.discrete_law",
    "knockoffs.leftover": "adjustment.neighbour_test",
    "knockoffs.shapes": "adjustment.shapes",
    "lasso.members": "lasso.working_columns",
    "lasso.trail": "lasso.stopping",
    "limits": "_utils.limits",
    "methods.cloaking": "methods.knockoff.cloaking",
    "methods.coins": "methods.coins.method",
    "methods.compose": "methods.knockoff.method methods.catalogue",
    "methods.conjunction": "methods.knockoff.conjunction",
    "methods.draws": "methods.knockoff.draws",
    "methods.equivariance": "methods.knockoff.equivariance",
    "methods.filters": "methods.knockoff.filters",
    "methods.guide": "methods.coins.guide",
    "methods.learners": "methods.knockoff.learners",
    "methods.models": "methods.knockoff.lasso_fits",
    "methods.named": "methods.knockoff.named methods methods.catalogue",
    "methods.pairs": "methods.knockoff.pairs",
    "methods.returned": "methods.returned_values",
    "methods.scanning": "methods.scanning.method",
    "methods.scorers": "methods.knockoff.scorers",
    "methods.units": "methods.knockoff.testable_subgroups",
    "progress": "_utils.progress",
    "pvalues.adjust": "pvalues.multiple_testing",
    "pvalues.cox": "families.hazards",
    "pvalues.fitted": "pvalues.fitted_null",
    "pvalues.permutation": "pvalues.permutation_null",
    "pvalues.residuals": "methods.scanning.residuals families.protocol",
    "pvalues.search": "methods.scanning.search",
    "pvalues.selection": "methods.scanning.outcome_model",
    "pvalues.stepwise": "methods.scanning.stepwise",
    "pvalues.terms": "methods.scanning.terms",
    "seeds": "_utils.seeds",
    "settings": "_utils.signatures",
    "simd": "_utils.simd",
    "study.budget": "study.execution.budget",
    "study.child": "study.execution.worker_setup",
    "study.clock": "study.execution.clock",
    "study.contenders": "study.planning.method_spec",
    "study.discarding": "study.storage.discarding",
    "study.discoveries": "study.storage.result_json",
    "study.export": "study.execution.export",
    "study.grid": "study.planning.grid",
    "study.holdings": "study.storage.stored_results",
    "study.inference": "study.results.inference",
    "study.jobs": "study.execution.jobs",
    "study.keys": "study.columns",
    "study.ledger": "study.storage.ledger study.storage.corrections",
    "study.notes": "study.results.notes",
    "study.plan": "study.planning.plan",
    "study.provenance": "study.user_code.digests",
    "study.publishing": "study.results.publishing",
    "study.replaying": "study.execution.replaying",
    "study.replicate": "study.execution.replicate",
    "study.running": "study.execution.running",
    "study.samples": "study.planning.sample_checks",
    "study.shipping": "study.user_code.pickling",
    "study.sources": "study.user_code.source_files",
    "study.store": "study.storage.store study.storage.writer",
    "study.sweep": "study.execution.scheduling",
    "study.tables": "study.results.tables",
    "study.workers": "study.execution.workers",
    "terminal": "_utils.terminal",
    "threads": "_utils.threads",
    "tidy": "report.tidy_tables",
}
"""Each former module, and the modules that now hold its names."""

RENAMED = {"NAMED": "METHODS"}

_PREFIX = "simstudy."


def former_attributes(former: str) -> Callable[[str], Any]:
    """The `__getattr__` of a former module, or of the package that has taken its name."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if hasattr(sys.modules[former], "__path__") and find_spec(f"{former}.{name}"):
            return import_module(f"{former}.{name}")
        for home in MOVED[former.removeprefix(_PREFIX)].split():
            module = import_module(_PREFIX + home)
            if hasattr(module, RENAMED.get(name, name)):
                return getattr(module, RENAMED.get(name, name))
        raise AttributeError(f"module {former!r} has no attribute {name!r}")

    return find


class _FormerModules:
    """A finder and a loader for Python's imports. It comes last, so it never hides a module that exists."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        is_package = any((_PREFIX + former).startswith(f"{name}.") for former in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty one will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_attributes(module.__name__)


def install() -> None:
    sys.meta_path.append(_FormerModules())
