"""Read XML that declares nothing and refers to nothing, and keep track of what has been read."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from lmmcore.errors import InputError, import_extra
from lmmcore.files import FileName, checked_path
from lmmcore.market.reading.tables import Limits, read_bytes

MAX_BYTES, MAX_ELEMENTS, MAX_DEPTH = 100_000_000, 3_000_000, 32


def read_xml(name: FileName) -> Element:
    defused, path = import_extra("defusedxml.ElementTree", "market"), checked_path("path", name)
    data = read_bytes(path, Limits(MAX_BYTES, 0))
    # Each element has a start tag, so this bounds the memory before any is taken.
    if data.count(b"<") - data.count(b"</") > MAX_ELEMENTS:
        raise InputError(f"{path} is over the limit of {MAX_ELEMENTS:,} elements. Split it.")
    builder = TreeBuilder()
    parser = defused.DefusedXMLParser(target=builder, forbid_dtd=True)
    # Straight to the tree, which is several times quicker. The guards are other handlers.
    parser.parser.ordered_attributes = False
    parser.parser.StartElementHandler, parser.parser.EndElementHandler = builder.start, builder.end
    try:
        parser.feed(data if data[:1] not in b" \t\r\n" or 0 in data[:4] else data.lstrip())
        root: Element = parser.close()
    except import_extra("defusedxml", "market").DefusedXmlException:
        raise InputError(
            f"{path} has a DOCTYPE, whose entities and outside references are not read. Remove it."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Correct it.") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level if "}" in root.tag else ():
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{path} nests deeper than the limit of {MAX_DEPTH} elements. Flatten it.")
    return root


def take(parent: Element | None, tag: str) -> str:
    """A child's text, which is then no longer `unread`; empty if it has none."""
    child = None if parent is None else parent.find(tag)
    return "" if child is None else take_text(child)


def take_text(element: Element) -> str:
    found, element.text = element.text, None
    return found.strip() if found else ""


def unread(element: Element, above: str = "") -> Iterator[str]:
    """The paths of the text and the attributes that nothing has taken."""
    for child in element:
        if len(child):
            yield from unread(child, f"{above}{child.tag}/")
        if child.text and not child.text.isspace():
            yield f"{above}{child.tag} = {child.text.strip()[:40]!r}"
        for key, value in child.items():
            if value:
                yield f"{above}{child.tag}, {key} = {value[:40]!r}"
