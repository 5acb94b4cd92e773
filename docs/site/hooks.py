"""What the site takes from the package and the README, so that nothing is written twice."""

import importlib
import inspect
import re
from pathlib import Path

import griffe

README = Path(__file__).parents[2] / "README.md"


def on_config(config):
    """The pages are in the order of the README's table; any others follow."""
    manual = README.read_text(encoding="utf-8").partition("## Manual")[2]
    listed = re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\)", manual, re.M)
    others = {page.name for page in Path(config.docs_dir).glob("*.md")} - {x for _, x in listed}
    pages = [{title: name} for title, name in listed]
    config.nav = [{"lmmcore": "index.md"}, *pages, *sorted(others - {"index.md"})]


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        return README.read_text(encoding="utf-8").replace("](docs/", "](")
    markdown = re.sub(r"\[([^]]*)\]\(\.\./([^)#]*)[^)]*\)", _source, markdown)
    return re.sub(r"<!-- every name in ([\w.]+) -->", _entries, markdown)


def _source(match):
    """The site holds no source files, so a link to one becomes its path."""
    if not (README.parent / match[2]).exists():
        return match[0]  # which mkdocs then reports
    return match[1] if match[2] in match[1] else f"{match[1]} (`{match[2]}`)"


def _entries(match):
    package = importlib.import_module(match[1])
    entries = []
    for name in sorted(package.__all__, key=lambda name: (name[0].isupper(), name)):
        found = getattr(package, name)
        public = f"{match[1]}.{name}"
        options = f"    options:\n      heading: {public}\n      toc_label: {name}"
        entries.append(f"::: {found.__module__}.{found.__qualname__}\n{options}")
    return "\n\n".join(entries)


class InheritedArguments(griffe.Extension):
    """A class's docstring gains its bases' arguments on import, which the source does not show."""

    def on_class_instance(self, *, cls, **_):
        if cls.docstring and cls.bases and cls.parent.is_module:
            found = getattr(importlib.import_module(cls.parent.path), cls.name)
            cls.docstring.value = inspect.cleandoc(found.__doc__)
