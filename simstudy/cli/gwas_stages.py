"""The stages of `simstudy gwas`, each kept on disk: knockoffs, principal components, and each method's statistics."""

import json
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.comparison import count_table, cross_table
from simstudy.analysis.findings import Analysis, choose_method, hypothesis_table
from simstudy.analysis.genome import Trait, components
from simstudy.cli import flags, genotypes
from simstudy.cli.results import claim_folder, publish
from simstudy.cli.terminal import say
from simstudy.data import Partition, Result
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.sample import prepare_sample
from simstudy.genetics.quality import apply_masks, describe_losses, failures, place_causes
from simstudy.io.files import cached_arrays, content_digest, versions
from simstudy.io.genotypes import Genotypes
from simstudy.io.pairs import Panel, find_prefixes, open_pairs, pair_files, read_record
from simstudy.io.phenotypes import match_people, read_phenotypes
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics, diagnose_genotypes
from simstudy.matrix import Array, read
from simstudy.methods import Method, compute_statistics
from simstudy.seeds import array_digest, digest, stream

COMPARED = ["global_kf", "fixed_lkf", "separate_kf"]
CHECKED_SNPS = 200
COMPARISON_FILES = (
    "method_counts.csv",
    "cross_table.csv",
    "method_discoveries.csv",
    "figures/venn.pdf",
    "figures/venn.png",
)


def run_gwas(arguments: Namespace) -> None:
    # Everything that can be wrong with the input is found before the knockoffs are drawn.
    _check_flags(arguments)
    _, method, caveats = choose_method(arguments.method, **flags.chosen(arguments, "max_splits", "offset", "r", "test"))
    others = (
        []
        if arguments.compare is None
        else [name for name in arguments.compare or COMPARED if name != arguments.method]
    )
    methods = {arguments.method: method} | {name: choose_method(name, offset=arguments.offset)[1] for name in others}
    claim_folder(arguments.out, arguments.pheno)
    table = read_phenotypes(arguments.pheno, **flags.chosen(arguments, *flags.READING_OPTIONS))
    source = genotypes.open_genotypes(arguments) if arguments.bfile or arguments.vcf else None
    prefixes = find_prefixes(arguments.knockoffs or [])
    given = open_pairs(prefixes) if prefixes else None
    holder = given or source
    assert holder is not None
    places, notes = match_people(holder.people, table, arguments.pheno)
    order = np.flatnonzero(places >= 0)[np.argsort(places[places >= 0])]  # the genotypes' order, whatever the table's
    columns = flags.chosen(arguments, "covariates", "split_on", "categorical", "missing", "bins")
    sample = prepare_sample(table.iloc[order], arguments.outcome, (), **columns)
    outcome, rows = sample.response(arguments.family), places[order][sample.kept]

    if given is not None:
        panel, knockoff_notes = _filter_given(given, source, prefixes, arguments)
    else:
        assert source is not None
        prefixes, knockoff_notes = genotypes.make_knockoffs(source, arguments, arguments.out / "knockoffs")
        panel = open_pairs(prefixes)
    diagnostics = genotypes.diagnostics(prefixes, panel)
    notes = [*table.attrs["notes"], *notes, *knockoff_notes, *describe_diagnostics(diagnostics), *caveats]

    key = digest(
        versions(),
        content_digest(pair_files(prefixes)),
        panel.snps["snp"].tolist(),
        array_digest(rows),
        arguments.seed,
    )
    path = arguments.out / "stages" / "components.npz"
    pcs = cached_arrays(
        path, digest(key, arguments.pcs), lambda: {"pcs": components(panel, rows, arguments.pcs, arguments.seed)}
    )
    trait = Trait.of(panel, rows, sample, outcome, pcs["pcs"])
    key = digest(
        key,
        outcome.family,
        array_digest(outcome.y, trait.data.z, *(f.codes for f in sample.factors)),
    )
    results = {name: _result(name, own, trait, key, arguments) for name, own in methods.items()}
    _publish(
        trait,
        trait.describe(results[arguments.method], arguments.method, arguments.alpha, notes, diagnostics),
        results,
        arguments,
    )


def _check_flags(arguments: Namespace) -> None:
    check_alpha(arguments.alpha)
    check_at_least(0, pcs=arguments.pcs)
    genotypes.filters(arguments), genotypes.recipe(arguments)
    if not (arguments.bfile or arguments.vcf or arguments.knockoffs):
        raise InputError("give the genotypes with --bfile or --vcf, or with their knockoffs by --knockoffs")


def _filter_given(
    panel: Panel, source: Genotypes | None, prefixes: list[str], arguments: Namespace
) -> tuple[Panel, list[str]]:
    """Given knockoffs keep their own SNPs and groups, but for sex chromosomes and a --maf that is asked for."""
    for prefix in prefixes:
        if (record := read_record(prefix)) and record["key"] is None:
            raise InputError(f"the knockoffs {prefix} are unfinished. Run the command that made them again.")
    if source is not None:
        _check_same_genotypes(panel, source)
    limits = genotypes.filters(arguments)
    causes = place_causes(panel.snps, limits)
    if arguments.maf is not None:  # on the pair's frequency, which no swap changes
        pooled = diagnose_genotypes(panel)[["frequency", "knockoff_frequency"]].mean(axis=1).to_numpy()
        causes |= failures(pooled, np.zeros(len(pooled)), limits)
    kept, counts = apply_masks(len(panel.snps), causes)
    notes = [
        describe_losses(int(kept.sum()), counts),
        "The genotypes, knockoffs and groups are those of the --knockoffs files.",
    ]
    unused = [name for name in ("resolution", "map", "motifs", "iterations", "max_missing") if getattr(arguments, name)]
    if unused:
        notes.append(f"So --{', --'.join(unused).replace('_', '-')} had no effect.")
    if source is not None and (absent := int((~source.snps["chrom"].isin(panel.snps["chrom"])).sum())):
        notes.append(f"Left out {absent} SNPs on chromosomes that have no knockoff file.")
    return panel.take_snps(kept), notes


def _check_same_genotypes(panel: Panel, source: Genotypes) -> None:
    """On a sample of the SNPs and individuals they share, the knockoff files must hold the genotypes given."""
    places = [
        snps[["chrom", "bp"]].reset_index().drop_duplicates(["chrom", "bp"], keep=False)
        for snps in (panel.snps, source.snps)
    ]
    shared = places[0].merge(places[1], on=["chrom", "bp"])
    shared = shared.iloc[:: max(1, len(shared) // CHECKED_SNPS)]
    ids = [people[["IID"]].reset_index().drop_duplicates("IID", keep=False) for people in (panel.people, source.people)]
    people = ids[0].merge(ids[1], on="IID")
    if (
        not panel.snps["chrom"].isin(source.snps["chrom"]).any()
        or not panel.people["IID"].isin(source.people["IID"]).any()
    ):
        raise InputError("the knockoff files have no chromosome, or no individual, in common with the genotypes")
    if len(shared) and len(people):
        calls = source.read(people["index_y"].to_numpy(), shared["index_y"].to_numpy())
        calls = np.where(calls.min(axis=1) < 0, -1, calls.sum(axis=1)) if calls.ndim == 3 else calls
        stored = read(panel.x, shared["index_x"].to_numpy()).T[people["index_x"].to_numpy()]
        agreement = np.maximum(*(((calls == counts) | (calls < 0)).mean(axis=0) for counts in (stored, 2 - stored)))
        if agreement.mean() < 0.95:
            raise InputError("the knockoff files were made from other genotypes than those given")


def _result(name: str, method: Method, trait: Trait, key: str, arguments: Namespace) -> Result:
    def compute() -> dict[str, Array]:
        say(f"Running {name}")
        partition, statistics = compute_statistics(method, trait.data, stream(arguments.seed, "method"))
        return {
            "variables": partition.variables,
            "subgroups": np.array(json.dumps(partition.subgroups)),
            "W": statistics,
        }

    key = digest(key, arguments.max_splits if name == arguments.method else None)  # compared methods take their own
    stored = cached_arrays(arguments.out / "stages" / f"{name}.npz", key, compute)
    subgroups = tuple(tuple(map(tuple, subgroup)) for subgroup in json.loads(str(stored["subgroups"])))
    return method.select(
        Partition(stored["variables"], subgroups), stored["W"], arguments.alpha, stream(arguments.seed, "filter")
    )


def _publish(trait: Trait, analysis: Analysis, results: dict[str, Result], arguments: Namespace) -> None:
    regions = trait.regions
    names = regions["variable"].tolist()
    found = {name: hypothesis_table(trait.data, result, names)[result.rejected] for name, result in results.items()}
    tables = {}
    if len(found) > 1:
        other = "fixed_lkf" if "fixed_lkf" in list(found)[1:] else list(found)[1]
        tables["method_counts"] = count_table(found)
        tables["cross_table"] = cross_table(found[analysis.method], found[other], (analysis.method, other))
        tables["method_discoveries"] = pd.concat(found, names=["method"]).reset_index(level=0)

    for stale in () if tables else COMPARISON_FILES:  # from an earlier run, perhaps of another trait
        (arguments.out / stale).unlink(missing_ok=True)

    def draw() -> dict[str, Any]:
        from simstudy.report import genome

        figures = {
            "manhattan": genome.manhattan_figure(
                analysis.hypotheses, analysis.result.rejected, regions, analysis.alpha
            ),
            "histogram": genome.histogram_figure(analysis.hypotheses, analysis.result.rejected),
        }
        if tables:
            figures["venn"] = genome.venn_figure({name: set(found[name]["variable"]) for name in list(found)[:3]})
        return figures | {"knockoffs": genome.diagnostics_figure(analysis.diagnostics)}

    publish(analysis, arguments, draw, tables)
    if tables:
        print(tables["method_counts"].to_string(index=False))
