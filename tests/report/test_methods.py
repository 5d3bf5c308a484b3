import re

from fitting.report.methods.references import free_text_bibtex, works
from fitting.report.methods.section import BIBTEX_FILE, METHODS_FILE, section
from tests.report import synthetic as made


def files_of(**changes):
    return section(made.results({"one": made.fit(**changes)}), {}).files


def test_it_names_the_model_noise_priors_optimiser_sampler_and_diagnostics():
    text = files_of(posterior=made.posterior(), checks=made.checks())[METHODS_FILE]
    for words in (
        "dN/dt = r*N*",
        "noise",
        "The priors",
        "Levenberg-Marquardt",
        "lmfit",
        "emcee",
        "R-hat was 1.002",
    ):
        assert words in text
    assert "particle" not in text and "bootstrap" not in text


def test_it_does_not_pass_over_a_chain_that_has_not_converged():
    assert "had not converged" in files_of(posterior=made.posterior(converged=False))[METHODS_FILE]


def test_every_citation_has_its_reference_and_its_bibtex_entry_and_no_other_has():
    files = files_of(posterior=made.posterior(), checks=made.checks())
    text, references = files[METHODS_FILE].split("\nReferences\n")
    years = set(re.findall(r"[a-z.] (\d{4})[;)]", text))
    assert (
        years
        == set(re.findall(r"\((\d{4})\)\.", references))
        == set(re.findall(r"year = {(\d+)", files[BIBTEX_FILE]))
    )
    assert files[BIBTEX_FILE].count("{") == files[BIBTEX_FILE].count("}")


def test_no_two_works_are_cited_alike():
    assert len({work.citation for work in works().values()}) == len(works())


def test_a_users_source_stays_text_in_bibtex():
    entry = free_text_bibtex("model_1", "a} \\input{x} 5% & b_c\n@misc{")
    assert r"\input" not in entry and r"5\% \& b\_c" in entry
    assert entry.count("{") == entry.count("}") and entry.count("\n") == 4
