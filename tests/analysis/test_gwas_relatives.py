"""Relatives in a GWAS, from the command and from Python."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from simstudy import InputError, gwas
from simstudy.methods.catalogue import METHODS
from simstudy.methods.knockoff import bayes
from tests.genetics.sibships import generations, offspring, sibships, snp_table, strangers
from tests.io.cohorts import write_plink

P = 600
FOR_TABLES = {"scan", "ols_bh", "ols_by", "interaction_bh"}


def analyse(x, traits, outcome="y", **options):
    """On knockoffs that are right for each individual alone."""
    knockoffs = strangers(np.random.default_rng(1), len(x), x.mean(axis=0) / 2)
    snps = snp_table(x.shape[1]).assign(group=np.arange(x.shape[1]) // 5)
    return gwas(x, snps, traits, outcome, knockoffs=knockoffs, workers=1, **options)


def note_on(analysis, words):
    return next((note for note in analysis.notes if words in note), None)


def shared_variance(analysis):
    return int(note_on(analysis, "Adjusted for relatives").split("takes ")[1].split("%")[0]) / 100


@pytest.fixture(scope="module")
def related():
    """40 sibships of six and 30 singles, with their labels and traits."""
    rng = np.random.default_rng(0)
    x, labels = sibships(rng, [6] * 40 + [1] * 30, P)
    y = 2 * x[:, 7] + 1.5 * rng.normal(size=70)[labels] + rng.normal(size=len(x))
    return x, labels, pd.DataFrame({"y": y, "case": (y > np.median(y)) * 1, "sex": rng.choice(["F", "M"], len(x))})


def sibling_table(labels):
    first, second = np.nonzero(np.triu(labels[:, None] == labels, 1))
    return pd.DataFrame({"ID1": first, "ID2": second, "Kinship": 0.25})


def test_the_summary_gives_the_families_their_share_and_that_it_is_a_model(related):
    x, _, traits = related
    adjusted = analyse(x, traits)
    note = note_on(adjusted, "Adjusted for relatives")
    assert "240 individuals are in 40 families" in note
    assert 0.5 <= shared_variance(adjusted) <= 0.8
    assert "rests on that model" in str(adjusted).replace("\n", " ")
    assert not note_on(adjusted, "the individuals are related")
    ignored = analyse(x, traits, relatives="ignore")
    assert note_on(ignored, "the individuals are related").is_warning
    assert not note_on(ignored, "Adjusted for relatives")


@pytest.mark.parametrize("outcome", ["y", "case"])
@pytest.mark.parametrize("method", sorted(set(METHODS) - FOR_TABLES))
def test_every_model_of_every_method_has_the_relatives(related, monkeypatch, method, outcome):
    import simstudy.lasso

    x, _, traits = related
    lasso, response, ratios = simstudy.lasso.cv_lasso, bayes.Response, []

    def recording_lasso(*arguments, relatives, **options):
        ratios.append(relatives.ratio)
        return lasso(*arguments, relatives=relatives, **options)

    def recording_response(*arguments):
        ratios.append(arguments[-1].ratio)
        return response(*arguments)

    monkeypatch.setattr(simstudy.lasso, "cv_lasso", recording_lasso)
    monkeypatch.setattr(bayes, "Response", recording_response)
    options = {"r": 2} if method.startswith("robust") else {}
    found = analyse(
        x[:, :50], traits, outcome, split_on="sex", method=method, kinship=sibling_table(related[1]), **options
    )
    assert min(ratios) > 0
    assert not note_on(found, "converge")
    if method in ("alkf", "joint_alkf"):
        assert bool(note_on(found, "does less for aLKF")) == (method == "alkf")


def test_an_interval_is_wider_by_the_design_effect(related):
    x, labels, traits = related
    errors = []
    for mode in ("ignore", "auto"):
        found = analyse(x, traits, method="coin_alkf", relatives=mode)
        row = found.discoveries.set_index("lead_snp").loc["rs7"]
        errors.append((row["effect_high"] - row["effect_low"]) / ndtri((1 + row["confidence"]) / 2))
    share, centred = shared_variance(found), x[:, 7] - x[:, 7].mean()
    design_effect = 1 - share + share * np.sum(np.bincount(labels, centred) ** 2) / (centred @ centred)
    assert design_effect > 1.5
    assert (errors[1] / errors[0]) ** 2 == pytest.approx(design_effect, rel=0.02)


@pytest.mark.parametrize("method", ["joint_alkf", "bayes_alkf"])
@pytest.mark.parametrize("kind", ["strangers", "too few SNPs"])
def test_a_cohort_in_which_none_can_be_found_gives_the_same_either_way(related, rng, method, kind):
    x, _, traits = related
    x = strangers(rng, len(x), x.mean(axis=0) / 2) if kind == "strangers" else x[:, :20]
    found, ignored = (analyse(x, traits, method=method, relatives=mode) for mode in ("auto", "ignore"))
    pd.testing.assert_frame_equal(found.hypotheses, ignored.hypotheses, check_exact=True)
    assert found.notes == ignored.notes


def test_a_deep_pedigree_gets_a_warning(rng):
    x, inherited = generations(rng)
    found = analyse(x, pd.DataFrame({"y": 2 * inherited + rng.normal(size=len(x))}), method="bayes_alkf")
    assert "through the pedigree" in note_on(found, "Adjusted for relatives")
    assert note_on(found, "links many families").is_warning


def test_mixed_ancestry_is_still_warned_of_until_components_are_given(rng):
    x = np.vstack([sibships(rng, [3] * 40, P)[0], 2 - sibships(rng, [3] * 40, P)[0]])
    traits = pd.DataFrame({"y": rng.normal(size=len(x))})
    found = analyse(x, traits, method="global_kf")
    assert note_on(found, "80 families")
    assert "pcs=10" in note_on(found, "mixed ancestry")
    assert not note_on(analyse(x, traits, method="global_kf", pcs=10), "mixed ancestry")


@pytest.mark.slow
def test_the_command_reads_the_tables_of_plink2_and_king_and_reuses_no_unadjusted_fit(
    related, cli, tmp_path, quick_figures
):
    x, labels, traits = related
    ids = [f"{row:04d}" for row in range(len(x))]
    prefix = write_plink(tmp_path / "cohort", x, snp_table(P), ids)
    traits.assign(IID=ids)[6:].to_csv(tmp_path / "traits.csv", index=False)  # without the first family
    pairs = [(ids[first], ids[second]) for first, second, _ in sibling_table(labels).to_numpy(dtype=int)]
    files = {
        "plink2.kin0": [
            "#FID1\tIID1\tFID2\tIID2\tNSNP\tKINSHIP",
            *(f"{b}\t{b}\t{a}\t{a}\t600\t0.25" for a, b in pairs),
        ],
        "king.kin": ["FID ID1 ID2 N_SNP Phi Kinship", *(f"home {a} {b} 600 0.25 0.25" for a, b in pairs[:400])],
        "king.kin0": [
            "FID1 ID1 FID2 ID2 Kinship",
            *(f"{a} {a} {b} {b} 0.25" for a, b in pairs[300:]),
            "0 absent 0 0250 0.25",
        ],
    }
    files["plink2.kin0"] += ["0250\t0250\t0251\t0251\t600\t0.01", "0250\t0250\t0252\t0252\t0\tnan"]
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines) + "\n")

    def run(*words):
        common = [
            "--bfile",
            prefix,
            "--pheno",
            tmp_path / "traits.csv",
            "--outcome",
            "y",
            "--motifs",
            2,
            "--iterations",
            2,
        ]
        status, out, error = cli("gwas", *common, "--resolution", 5, "--workers", 1, "--out", tmp_path / "out", *words)
        assert status == 0, error
        return " ".join(out.split()), pd.read_csv(tmp_path / "out" / "hypotheses.csv")["W"].tolist()

    _, unadjusted = run("--relatives", "ignore")
    summary, statistics = run()
    assert "found from the genotypes: 234 individuals are in 39 families" in summary
    assert statistics != unadjusted
    for names in (["plink2.kin0"], ["king.kin", "king.kin0"]):
        summary, given = run("--kinship", *(tmp_path / name for name in names))
        assert "found from --kinship: 234 individuals are in 39 families" in summary
        assert given == pytest.approx(statistics, abs=1e-3)
    assert run("--relatives", "ignore")[1] == unadjusted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FID1 IID1 FID2 IID2 PI_HAT\na a b b 0.5\n", "needs the columns ID1, ID2 and Kinship"),
        ("ID1 ID2 Kinship\n0 1 close\n", "the kinship 'close'"),
        ("ID1 ID2 Kinship\n0 1 1.0\n", "at most 0.5"),
        ("ID1 ID2 Kinship\n0 1\n", "the kinship ''"),
        ("ID1 ID2 Kinship\n0 1 0.25\n0 2 0.25 7 7\n", "cannot be read"),
        ("ID1 ID2 Kinship\nann bob 0.25\n", "no individual of .* is among the genotyped"),
        ("", "pairs.kin0"),
        (None, "pairs.kin0"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(related, tmp_path, text, message):
    x, _, traits = related
    ids = [str(row) for row in range(len(x))]
    prefix = write_plink(tmp_path / "cohort", x[:, :20], snp_table(20), ids)
    if text is not None:
        (tmp_path / "pairs.kin0").write_text(text)
    with pytest.raises(InputError, match=message):
        gwas(prefix, phenotypes=traits.assign(IID=ids), outcome="y", kinship=tmp_path / "pairs.kin0")


def test_options_that_cannot_be_honoured_are_refused_or_noted(related):
    x, labels, traits = related
    x, table = x[:, :50], sibling_table(labels)
    with pytest.raises(InputError, match="cannot go with `relatives='ignore'`"):
        analyse(x, traits, kinship=table, relatives="ignore")
    with pytest.raises(InputError, match="relatives"):
        analyse(x, traits, relatives="yes")
    with pytest.raises(InputError, match="must name its rows, from 0 to 269"):
        analyse(x, traits, kinship=table.assign(ID2=table["ID2"] + 100))
    assert "has 3 pairs" in note_on(analyse(x, traits, kinship=table[:3]), "Not adjusted for relatives")
    assert "has 0 pairs" in note_on(analyse(x, traits, kinship=table[:0]), "Not adjusted for relatives")


@pytest.mark.parametrize("method", ["joint_alkf", "bayes_alkf"])
def test_repeated_samples_give_the_results_of_the_cohort_without_them(rng, method):
    frequencies = rng.uniform(0.2, 0.5, P)
    x, knockoffs = strangers(rng, 230, frequencies), strangers(rng, 230, frequencies)
    x[200:] = x[:30]
    x[200:, 100:103] = 1  # errors of genotyping
    y = x[:, 7] + rng.normal(size=230)
    y[200:] = y[:30]
    y[0] = np.nan  # so that row 200 is the only one of its pair
    snps, traits = snp_table(P).assign(group=np.arange(P) // 5), pd.DataFrame({"y": y})
    found, expected = (
        gwas(x[:n], snps, traits[:n], "y", knockoffs=knockoffs[:n], method=method, workers=1) for n in (230, 201)
    )
    assert note_on(found, "Left out 29 individuals with the same genome")
    assert not note_on(expected, "same genome")
    pd.testing.assert_frame_equal(found.hypotheses, expected.hypotheses)
    assert not note_on(analyse(x, traits, method="global_kf", relatives="ignore"), "same genome")


@pytest.mark.parametrize("method", ["joint_alkf", "bayes_alkf"])
def test_of_affected_sibling_pairs_one_each_is_analysed(rng, method):
    x, labels = sibships(rng, [2] * 60 + [1] * 120, P)
    case = pd.Series((labels < 60) * 1.0)
    found = analyse(x, pd.DataFrame({"y": case}), method=method)
    expected = analyse(x, pd.DataFrame({"y": case.mask(pd.Series(labels).duplicated())}), method=method)
    assert note_on(found, "Left out 60 individuals, because the trait hardly varies within families")
    pd.testing.assert_frame_equal(found.hypotheses, expected.hypotheses)


def test_a_trait_of_the_household_leaves_no_parent_with_a_child(rng):
    mothers, fathers = strangers(rng, 120, rng.uniform(0.2, 0.5, P)).reshape(2, 60, P)
    x = np.vstack([offspring(rng, mothers, fathers), mothers, fathers])
    found = analyse(x, pd.DataFrame({"y": np.tile(rng.normal(size=60), 3)}), method="global_kf")
    assert note_on(found, "Left out 120 individuals, because")
    assert not note_on(found, "Adjusted for relatives")


def test_a_strong_family_effect_or_covariate_leaves_nobody_out_and_too_few_families_are_explained(related, rng):
    x, labels, _ = related
    home, noise = rng.normal(size=70)[labels], rng.normal(size=len(x))
    strong = analyse(x, pd.DataFrame({"y": 5 * home + noise}), method="global_kf")
    explained = analyse(x, pd.DataFrame({"y": 50 * home + noise, "home": home}), covariates="home", method="global_kf")
    assert all(note_on(found, "240 individuals are in 40 families") for found in (strong, explained))
    with pytest.raises(InputError, match="Left out 50 individuals, because the trait hardly varies"):
        analyse(x, pd.DataFrame({"y": np.where(labels < 10, home, np.nan)}))


def test_a_table_that_misses_the_relatives_gets_a_warning(rng):
    x, labels = sibships(rng, [4] * 150, P)
    traits, table = pd.DataFrame({"y": rng.normal(size=len(x))}), sibling_table(labels)

    def doubt(calls, kinship):
        return note_on(analyse(calls, traits, kinship=kinship, pcs=10, method="global_kf"), "does not list")

    assert not doubt(x, table)
    assert doubt(x, table[:30]).is_warning
    assert doubt(x[rng.permutation(len(x))], table).is_warning


@pytest.mark.parametrize("is_mixed", [False, True])
def test_trios_are_said_to_be_of_mixed_ancestry_only_if_they_are(rng, is_mixed):
    parents = strangers(rng, 240, rng.uniform(0.2, 0.5, P)).reshape(2, 120, P)
    if is_mixed:
        parents[:, :60] = 2 - parents[:, :60]
    x = np.vstack([*parents, offspring(rng, *parents)])
    found = analyse(x, pd.DataFrame({"y": rng.normal(size=len(x))}), method="global_kf")
    assert note_on(found, "Adjusted for relatives")
    assert bool(note_on(found, "mixed ancestry")) == is_mixed


def test_pairs_whose_ids_match_nobody_are_counted(related, tmp_path):
    x, labels, traits = related
    ids = [f"{row:03d}" for row in range(len(x))]
    prefix = write_plink(tmp_path / "cohort", x[:, :20], snp_table(20), ids)
    table = sibling_table(labels)  # whose IDs below 100 lack their leading zeros
    found = gwas(
        prefix, phenotypes=traits.assign(IID=ids), outcome="y", kinship=table, motifs=2, iterations=2, workers=1
    )
    note = note_on(found, "an ID that has no genotypes, such as 0.")
    assert f"Left out {np.count_nonzero(table['ID1'] < 100)} pairs" in note


def test_bayes_alkf_warns_of_the_traits_for_which_it_adjusts_too_little(related, rng):
    x, labels, traits = related

    def doubt(traits, outcome, table, method="bayes_alkf"):
        return note_on(analyse(x[:, :50], traits, outcome, kinship=table, method=method), "adjust too little")

    siblings = sibling_table(labels)
    assert "binary trait" in doubt(traits, "case", siblings)
    assert not doubt(traits, "case", siblings, "joint_alkf")
    assert not doubt(traits, "y", siblings)
    of_the_sire = pd.DataFrame({"y": 3 * rng.normal(size=70)[labels] + rng.normal(size=len(x))})
    assert "half siblings" in doubt(of_the_sire, "y", siblings.assign(Kinship=0.125))
