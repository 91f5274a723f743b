"""Knockoffs that are drawn once and written with their diagnostics, for later analyses to reuse."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simstudy.analysis.cohort import STAGES
from simstudy.analysis.conventions import FILES
from simstudy.analysis.origin import Origin
from simstudy.analysis.panels import SnpOptions, write_knockoffs
from simstudy.analysis.saving import claim_folder, write_settings
from simstudy.analysis.table import table_knockoffs
from simstudy.errors import InputError, listing
from simstudy.io.files import write_csv
from simstudy.io.formats import GenotypeFiles
from simstudy.io.genotypes import chromosome_name
from simstudy.io.pairs import open_pairs
from simstudy.io.tables import read_table
from simstudy.knockoffs.chromosomes import grouped_snps, read_diagnostics
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics


def save_genome_knockoffs(
    files: GenotypeFiles, options: SnpOptions, chromosomes: Sequence[str] | None, folder: Path
) -> tuple[list[str], Path]:
    """Write the files of these chromosomes, or of all. Returns notes, and the path of the diagnostics' figure."""
    from simstudy.report.genome import diagnostics_figure
    from simstudy.report.style import journal_style, save

    claim_folder(folder)
    genotypes, recipe = files.open(folder / STAGES), options.recipe()
    only = [chromosome_name(name) for name in chromosomes] if chromosomes else None
    present = genotypes.snps["chrom"].unique()
    if absent := sorted(set(only or []) - set(present)):
        raise InputError(f"the genotypes have no chromosome {listing(absent)}, only {listing(present, 30)}")
    snps, notes = grouped_snps(genotypes, options.filters(FILES.filters), options.maps, recipe.resolution, only)
    prefixes, note = write_knockoffs(genotypes, snps, recipe, folder)
    diagnostics = read_diagnostics(prefixes, open_pairs(prefixes))
    name = "diagnostics" + (f"_{Path(prefixes[0]).name}" if only else "")
    with journal_style():
        figure = save(diagnostics_figure(diagnostics), folder / "figures", name)
    return [*notes, note, *describe_diagnostics(diagnostics)], figure


def save_table_knockoffs(
    path: Path, reading: Mapping[str, Any], origin: Origin, folder: Path, **options: Any
) -> tuple[list[str], Path]:
    """Write what `table_knockoffs` gives for a file that is read with `reading`. Returns notes, and the knockoffs' path."""
    claim_folder(folder, path, written=["knockoffs.csv", "diagnostics.csv", "settings.json"])
    table = read_table(path, **reading)
    knockoffs, diagnostics, notes = table_knockoffs(table, **options)
    write_csv(folder / "knockoffs.csv", knockoffs, missing="NA")
    write_csv(folder / "diagnostics.csv", diagnostics)
    write_settings(folder, origin, notes)
    return [*table.attrs["notes"], *notes], folder / "knockoffs.csv"
