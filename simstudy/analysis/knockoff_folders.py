"""Knockoffs that are drawn once and written with their diagnostics, for later analyses to reuse."""

from pathlib import Path
from typing import Any

from simstudy.analysis.gwas.cohort import STAGES
from simstudy.analysis.gwas.conventions import FILES
from simstudy.analysis.gwas.panels import write_knockoffs
from simstudy.analysis.gwas.snp_options import SnpOptions
from simstudy.analysis.origin import Origin
from simstudy.analysis.saving import claim_folder, write_settings
from simstudy.analysis.table.pipeline import table_knockoffs
from simstudy.genetics.screening import screen_cohort
from simstudy.io.files import write_csv
from simstudy.io.genotypes.formats import GenotypeFiles
from simstudy.io.genotypes.knockoff_files import open_pairs
from simstudy.io.manifest import replacing
from simstudy.knockoffs.chromosomes import grouped_snps, read_diagnostics, regrouped
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics
from simstudy.notes import Note


def save_genome_knockoffs(files: GenotypeFiles, options: SnpOptions, folder: Path) -> tuple[list[Note], list[Path]]:
    """Write the files at each resolution. Returns notes, and the paths of the diagnostics' figures."""
    from simstudy.report.genome import diagnostics_figure
    from simstudy.report.style import journal_style, save

    claim_folder(folder)
    files = options.for_reading(files)
    recipes = options.recipes()
    several = len(recipes) > 1
    filters = options.filters(FILES.filters)
    genotypes, _, notes = screen_cohort(files.open(folder / STAGES, options.subset.only), options.subset, filters)
    snps, snp_notes = grouped_snps(genotypes, filters, options.maps, recipes[0].resolution)
    notes += snp_notes
    figures = []
    for recipe in recipes:
        grouped = regrouped(snps, recipe.resolution)
        prefixes, note = write_knockoffs(genotypes, grouped, recipe, folder, several, careful=True)
        diagnostics = read_diagnostics(prefixes, open_pairs(prefixes))
        if options.subset.only:  # jobs for different chromosomes may share the folder
            figure_name = f"diagnostics_{Path(prefixes[0]).name}".rstrip("_")
        elif several:
            figure_name = f"diagnostics_{recipe.resolution:g}cM"
        else:
            figure_name = "diagnostics"
        with journal_style():
            figures.append(save(diagnostics_figure(diagnostics), folder / "figures", figure_name))
        notes += [note, *describe_diagnostics(diagnostics, recipe.resolution)]
    return notes, figures


def save_table_knockoffs(path: Path, origin: Origin, folder: Path, **options: Any) -> tuple[list[Note], Path]:
    """Write what `table_knockoffs` gives for a file. Returns notes, and the knockoffs' path."""
    claim_folder(folder, path, written=["knockoffs.csv", "diagnostics.csv", "settings.json"])
    knockoffs, diagnostics, notes = table_knockoffs(path, **options)
    with replacing(folder, "knockoffs") as written:
        write_csv(written.path("knockoffs.csv"), knockoffs, missing="NA")
        write_csv(written.path("diagnostics.csv"), diagnostics)
        write_settings(written.path("settings.json"), origin, notes)
    return notes, folder / "knockoffs.csv"
