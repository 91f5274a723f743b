"""The stages of `simstudy gwas`, each kept on disk: knockoffs, principal components, and each method's statistics."""

import json
from argparse import Namespace

import numpy as np

from simstudy.analysis.choice import choose_method
from simstudy.analysis.trait import Trait, components
from simstudy.cli import flags, genotypes
from simstudy.cli.gwas_given import filter_given
from simstudy.cli.gwas_results import publish_gwas
from simstudy.cli.results import claim_folder
from simstudy.data import Partition, Result
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.sample import prepare_sample
from simstudy.io.files import cached_arrays, content_digest, versions
from simstudy.io.pairs import Panel, find_prefixes, open_pairs, pair_files
from simstudy.io.phenotypes import match_people, read_phenotypes
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics
from simstudy.matrix import Array
from simstudy.methods import Method, compute_statistics
from simstudy.seeds import array_digest, digest, stream
from simstudy.terminal import say

COMPARED = ["global_kf", "fixed_lkf", "separate_kf"]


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
    if (holder := given or source) is None:
        raise InputError("give the genotypes with --bfile or --vcf, or with their knockoffs by --knockoffs")
    places, notes = match_people(holder.people, table, arguments.pheno)
    order = np.flatnonzero(places >= 0)[np.argsort(places[places >= 0])]  # the genotypes' order, whatever the table's
    columns = flags.chosen(arguments, "covariates", "split_on", "categorical", "missing", "bins")
    sample = prepare_sample(table.iloc[order], arguments.outcome, (), **columns)
    outcome, rows = sample.response(arguments.family), places[order][sample.kept]

    if isinstance(holder, Panel):
        panel, knockoff_notes = filter_given(holder, source, prefixes, arguments)
    else:
        prefixes, knockoff_notes = genotypes.make_knockoffs(holder, arguments, arguments.out / "knockoffs")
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
    publish_gwas(
        trait,
        trait.describe(results[arguments.method], arguments.method, arguments.alpha, notes, diagnostics),
        results,
        arguments,
    )


def _check_flags(arguments: Namespace) -> None:
    check_alpha(arguments.alpha)
    check_at_least(0, pcs=arguments.pcs)
    genotypes.filters(arguments)  # each of these two checks its values
    genotypes.recipe(arguments)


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
