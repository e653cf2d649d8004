"""Links from the manual's pages to the API, which the Markdown files cannot hold themselves."""

import re

import vepkernels as vk

FENCED = re.compile(r"(^```.*?^```$)", re.MULTILINE | re.DOTALL)
# A link or a heading is matched too, so that the code within it is left alone.
CODE = re.compile(r"\[[^\]\n]*\]\([^)\n]*\)|^#.*|`([^`\n]+)`", re.MULTILINE)
# A row of the reference's table of results, and the last cell, which lists its methods.
RESULT_ROW = re.compile(r"^\| `(\w+)`[^|]*\|[^|]*\|([^|\n]*)\|$", re.MULTILINE)


def role(text: str, target: str) -> str:
    return f"{{py:obj}}`{text} <vepkernels.{target}>`"


def is_public(name: str) -> bool:
    owner, _, method = name.partition(".")
    return owner in vk.__all__ and (not method or callable(getattr(getattr(vk, owner), method, 0)))


def with_links(page: str, is_reference: bool) -> str:
    """Link the public names in the text, and list below it those that its examples use."""

    def linked(match: re.Match[str]) -> str:
        text = match[1] or ""
        name = text.removeprefix("vk.")
        # Elsewhere, a plain word such as `align` may be a key or a command.
        is_plain = text.isalpha() and text.islower() and not is_reference
        return role(text, name) if is_public(name) and not is_plain else match[0]

    def with_methods(row: re.Match[str]) -> str:
        def method(match: re.Match[str]) -> str:
            target = f"{row[1]}.{match[1]}"
            return role(match[1], target) if is_public(target) else match[0]

        return f"{row[0][: row.start(2) - row.start()]}{CODE.sub(method, row[2])}|"

    parts = FENCED.split(RESULT_ROW.sub(with_methods, page) if is_reference else page)
    parts[::2] = [CODE.sub(linked, text) for text in parts[::2]]
    names = dict.fromkeys(filter(is_public, re.findall(r"\bvk\.(\w+)", "".join(parts[1::2]))))
    if names:
        parts.append(f"\n*These examples use* {', '.join(role(name, name) for name in names)}.\n")
    return "".join(parts)
