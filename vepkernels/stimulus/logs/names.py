"""What a column's name says about it."""

import re
import unicodedata

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "0.1ms": 1e-4, "us": 1e-6, "ns": 1e-9, "days": 86400.0}

_UNIT_WORDS = {
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us μs usec microseconds",
    "ns": "ns nanoseconds",
}
_UNITS = {word: unit for unit, spellings in _UNIT_WORDS.items() for word in spellings.split()}
_TRIAL = re.compile(r"trials?(number|num|no|nr|n|index|idx|id)?")
_CLOCK = re.compile(r"(onset|time|timestamp|flip|vbl|fliptime|onsettime|started)s?")
_OTHER_TIME = re.compile(
    r"resp|response|reaction|rt|key|button|press|offset|end|stop|duration|delay|error|total|date"
)
# Words for what may well be 0 or 1 at each step without being an input.
_RECORD = re.compile(
    r"(condition|cond|group|code|trigger|marker|port|ttl|photodiode|sync|event|response|resp|rt"
    r"|key|keypress|button|correct|corr|acc|accuracy|error|drop|dropped|miss|missed|late|runup"
    r"|warmup|practice|procedure|running|valid|repeat|jitter|delay|index|idx|id)s?"
)
_BOOKKEEPING = re.compile(
    r"(trial|block|run|session|subject|participant|cycle|repetition|rep|pass|quarter|segment|epoch"
    r"|duration|dur|offset|interval|isi|iti|soa|latency|frame|sample|step|row|number|count|date"
    rf"|note|comment|version|seed|rate)s?|{_RECORD.pattern}"
)
# What makes a spreadsheet run a cell as a formula, after any apostrophes.
_FORMULA = r"(?='*[=+\-@])"


def key(name: object) -> str:
    """Return a name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def escaped(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return re.sub(f"^{_FORMULA}", "'", name)


def unescaped(name: str) -> str:
    return re.sub(f"^'{_FORMULA}", "", name)


def unit_of(name: str) -> str | None:
    """Return the unit at the end of a name such as ``onset_ms`` or ``Time (s)``."""
    words = _words(name)
    return _UNITS.get(words[-1]) if len(words) > 1 else None


def is_onset(name: str) -> bool:
    return _stem(name) in (["onset"], ["onsets"])


def is_clock(name: str) -> bool:
    """Whether a column may hold the time of each step."""
    words = _stem(name)
    if any(map(_OTHER_TIME.fullmatch, words)):
        return False
    return words == ["t"] or any(map(_CLOCK.fullmatch, words))


def is_trial(name: str) -> bool:
    return bool(_TRIAL.fullmatch("".join(_words(name))))


def is_bookkeeping(name: str) -> bool:
    """Whether a column is about timing or the running of the experiment, so no input."""
    words = _words(name)
    return (
        is_clock(name)
        or is_trial(name)
        or bool(_BOOKKEEPING.fullmatch("".join(words)))
        or any(_BOOKKEEPING.fullmatch(word) or _CLOCK.fullmatch(word) for word in words)
    )


def is_record(name: str) -> bool:
    """Whether a name, unlike that of a counter or a time, suits bookkeeping of zeros and ones."""
    words = _words(name)
    return "type" in words or any(map(_RECORD.fullmatch, [*words, "".join(words)]))


def is_only_bookkeeping(name: str) -> bool:
    """Whether no word of a name suggests anything else, as the "A" of "condition A" does."""
    words = _words(name)
    return any(
        all(_BOOKKEEPING.fullmatch(part) or _CLOCK.fullmatch(part) for part in parts)
        for parts in (words, ["".join(words)])
    )


def is_heading(name: str) -> bool:
    """Whether a cell is a name that marks its row as the header."""
    return (
        "".join(_stem(name)) in ("onset", "onsets", "time", "timestamp", "timestamps")
        or is_trial(name)
        or key(name) in ("experimentname", "eventtype", "psychopyversion", "participantid")
    )


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _stem(name: str) -> list[str]:
    return _words(name)[: -1 if unit_of(name) else None]
