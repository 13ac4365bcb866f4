"""The manual's examples run as written, and every work that is cited is in its bibliography."""

import re
import sys
import types
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import latentrank as lr

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
MIGRATING = DOCS / "migrating.md"
BIBLIOGRAPHY = DOCS / "bibliography.md"


def read(path):
    return path.read_text(encoding="utf-8")


# Examples


def python_blocks(page):
    """The page's Python blocks, compiled so that a traceback names the line of the page."""
    text = read(page)
    blocks = []
    for block in re.finditer(r"^```python\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        padding = "\n" * text.count("\n", 0, block.start(1))
        blocks.append(compile(padding + block[1], str(page), "exec"))
    # An indented or unclosed block must not be passed over in silence.
    assert len(blocks) == len(re.findall(r"(?:```|~~~)\s*py", text))
    return blocks


def table_entries(page):
    """The last cell of every table row, apart from headings and the rules under them."""
    rows = [line.strip() for line in read(page).splitlines() if "|" in line]
    cells = [row.strip("|").split("|")[-1].strip() for row in rows]
    return [cell for cell in cells if cell not in ("latentrank", "---")]


PAGES_WITH_CODE = [page for page in sorted(DOCS.glob("*.md")) if python_blocks(page)]
ENTRIES = table_entries(MIGRATING)


def test_the_examples_are_found():
    assert {"index", "migrating", "promises"} <= {page.stem for page in PAGES_WITH_CODE}
    assert len(ENTRIES) >= 30


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.stem)
def test_page_runs(page, tmp_path, monkeypatch):
    # Dataclasses and pickle look for a class's module by name, so the page needs a real one.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    for block in python_blocks(page):
        exec(block, vars(module))


@pytest.fixture(scope="module")
def set_up():
    """The names that the migration page defines for its tables."""
    names = {}
    for block in python_blocks(MIGRATING):
        exec(block, names)
    return names


@pytest.mark.parametrize("entry", ENTRIES)
def test_migration_entry_runs_without_warning(entry, set_up, recwarn):
    code = re.fullmatch(r"`([^`]+)`", entry)
    assert code, "An entry must be one span of code and nothing else."
    result = eval(code[1], dict(set_up))
    assert result is not None
    assert not callable(result), "The entry names a function without calling it."
    # Deprecations inside other libraries are hidden from users, and are no fault of the page.
    shown = [found for found in recwarn if not issubclass(found.category, DeprecationWarning)]
    assert [str(found.message) for found in shown] == []


STARTS = re.findall(r"^\| [^|]+ \| (.+) \| `(.+ ~ .+)` \|$", read(ROOT / "README.md"), re.M)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_readme_leads_to_calls_that_work():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.random((40, 6)), columns=["left", "a", "c", "y", "age", "change"])
    df = df.assign(right=df.left + 0.3, b=df.a + 0.3, d=df.c + 0.3, lower=df.y - 1, upper=2)
    df = df.assign(x=df.index % 2, judge=df.index // 4, place=df.y, column=1 + df.index % 3)
    df = df.assign(group=list("ab" * 20), item=list("wxyz" * 10))
    assert len(STARTS) == 8
    for models, formula in STARTS:
        options = {"cause": "column"} if "cause=" in models else {}
        for name in re.findall(r"`(\w+)`", models):
            assert getattr(lr, name).from_formula(formula, df, **options).fit().nobs == 40


# Citations


class Work(NamedTuple):
    #: Surnames without accents. The last may be "others".
    authors: tuple[str, ...]
    year: int


CITING_FILES = [
    "README.md",
    "docs/*.md",
    "docs/*.rst",
    "vignettes/*.py",
    "benchmarks/**/*.py",
    "python/**/*.py",
    "python/**/*.pyi",
    "cpp/**/*.?pp",
]
MONTHS = "January|February|March|April|May|June|July|August|September|October|November|December"
SURNAME = rf"(?:van der |van |De )?(?!(?:{MONTHS})\b)[A-Z][a-z][A-Za-z-]*"
CITATION = re.compile(
    rf"\b(?P<authors>{SURNAME}(?:(?:, {SURNAME})*,? and (?:{SURNAME}|others)| et al\.)?)"
    r"(?:'s?)? \(?(?P<year>19\d\d|20[0-2]\d)(?![\d-])"
)


def citations(text):
    """The works that a text cites, as "Cox (1972)", "(Cox 1972)" or "Cox, D. R. (1972)"."""
    text = unicodedata.normalize("NFKD", text)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"\s*\n\s*(?:(?://|#:?)\s*)?", " ", text)  # Line breaks and comment marks.
    text = re.sub(r",(?:[ -][A-Z]\.)+", "", text)  # Initials.
    works = []
    for found in CITATION.finditer(text):
        names = found["authors"].replace(" et al.", " and others")
        authors = re.split(r",? and |, ", names)
        works.append(Work(tuple(authors), int(found["year"])))
    return works


def bibliography():
    entries = read(BIBLIOGRAPHY).split("\n- ")[1:]
    works = []
    for entry in entries:
        opening = re.match(r"[^()]+, [^()]+ \(\d{4}\)\.", entry)
        assert opening, f"This entry does not begin with its authors and year: {entry}"
        (work,) = citations(opening[0])
        works.append(work)
    return works


def refers_to(citation, entry):
    if citation.year != entry.year:
        return False
    if citation.authors[-1] == "others":
        return citation.authors[0] == entry.authors[0] and len(entry.authors) > 1
    # In "Here, Chen and Liu (2007)" a word before the authors is read as one of them.
    extra = max(len(citation.authors) - max(len(entry.authors), 2), 0)
    return citation.authors[extra:] == entry.authors


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Turnbull's (1976) EM", [(("Turnbull",), 1976)]),
        ("(Tsai 1990; Cao 2009, chapter 5)", [(("Tsai",), 1990), (("Cao",), 2009)]),
        ("// by Mondal and\n// Hinrichs' (2016, section 2)", [(("Mondal", "Hinrichs"), 2016)]),
        ("Hájek, J., and Šidák, Z. (1967).", [(("Hajek", "Sidak"), 1967)]),
        ("Murphy and van der Vaart (2000)", [(("Murphy", "van der Vaart"), 2000)]),
        ("(Kangas and others 2016)", [(("Kangas", "others"), 2016)]),
        ("from 1 April 1978, or Since 1970-01-01, with Poset(2000)", []),
    ],
)
def test_citations_are_recognised(text, expected):
    assert citations(text) == expected


def test_a_citation_needs_the_right_authors_and_year():
    entry = Work(("Chen", "Liu"), 2007)
    assert refers_to(Work(("Here", "Chen", "Liu"), 2007), entry)
    assert not refers_to(Work(("Chen", "Liu"), 2008), entry)
    assert not refers_to(Work(("Liu",), 2007), entry)
    assert not refers_to(Work(("Chan", "Liu"), 2007), entry)


def test_every_citation_is_in_the_bibliography():
    entries = bibliography()
    paths = [path for pattern in CITING_FILES for path in ROOT.glob(pattern)]
    paths.remove(BIBLIOGRAPHY)
    cited = [(path, work) for path in paths for work in citations(read(path))]
    assert {path.suffix for path, _ in cited} >= {".md", ".py", ".cpp", ".hpp"}

    missing = [
        f"{path.relative_to(ROOT)}: {', '.join(work.authors)} ({work.year})"
        for path, work in cited
        if not any(refers_to(work, entry) for entry in entries)
    ]
    assert missing == []


def test_the_bibliography_is_alphabetical_without_repeats():
    keys = [(tuple(map(str.lower, work.authors)), work.year) for work in bibliography()]
    assert keys == sorted(set(keys))
