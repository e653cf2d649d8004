"""Users' names, cut to the room that a figure has for them."""

from collections.abc import Iterable


def brief_names(names: Iterable[str], most: int) -> list[str]:
    """Names of at most so many letters, which differ wherever the whole ones do.

    Words that all of them begin or end with go first, and then the middle of what is too long.
    """
    whole = list(names)
    if all(len(name) <= most for name in whole):
        return whole
    words = [name.split() for name in whole]
    start = _shared_words(words)
    end = _shared_words([own[start:][::-1] for own in words])
    brief = []
    for own in words:
        text = " ".join(own[start : len(own) - end])
        ending = " ".join(own[len(own) - end :])
        if start:
            text = f"…{text}"
        if end:
            text += f" {ending}" if len(text) + len(ending) < most else "…"
        brief.append(_cut(text, most))
    if len(set(brief)) < len(set(whole)):
        return [_cut(f"{number}. {text}", most) for number, text in enumerate(brief, 1)]
    return brief


def _shared_words(words: list[list[str]]) -> int:
    """How many words all names begin with. Each keeps at least one."""
    if len(words) < 2:
        return 0
    shortest = min(map(len, words))
    differing = (n for n in range(shortest) if len({own[n] for own in words}) > 1)
    return next(differing, max(0, shortest - 1))


def _cut(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
