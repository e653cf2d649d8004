"""Every name that is printed for a slice can be read back."""

import pytest

from vepkernels import InputError
from vepkernels.core import signatures as sig


@pytest.mark.parametrize(
    "names",
    [
        ["flash"],
        ["figure", "ground"],
        ["x", "xx", "a x b"],
        ["a(1)", "a(1) × b", "b"],
        ["1", "K1", "左 eye", "a.b*", "+"],
    ],
)
def test_printed_names_read_back(names):
    for term in [(), *sig.primary_terms(len(names), 2, 3, powers=True)]:
        assert sig.parse_signature(sig.label(term, names), names) == term
        assert sig.parse_signature(sig.describe(term, names), names) == term


@pytest.mark.parametrize(
    "text",
    [
        "figure(0,1) x ground(2)",
        " ground (2)×figure( 1, 0 ) ",
        "figure(0) x ground(2) x figure(1)",
    ],
)
def test_names_may_be_typed_loosely(text):
    assert sig.parse_signature(text, ["figure", "ground"]) == ((0, 0), (0, 1), (1, 2))


@pytest.mark.parametrize("text", ["K2.1", "(0,1)", "(0, 1)", "flash(0,1)"])
def test_one_input_need_not_be_named(text):
    assert sig.parse_signature(text, ["flash"]) == ((0, 0), (0, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("figur(0)", "Did you mean 'figure'"),
        ("K2.1", r"which input: for example 'figure\(0,1\)'"),
        ("figure(1)", "not primary"),
        ("figure(0) x", "Unknown slice"),
        ("figure(0) x ground", "Unknown slice"),
        ("figure(0) ground(0)", "Unknown input"),
        ("figure(-1)", "Unknown slice"),
        ("((0,), (", "Unknown slice"),
        ("()()", "Unknown slice"),
        ("", "Unknown slice"),
    ],
)
def test_wrong_names_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        sig.parse_signature(text, ["figure", "ground"])
