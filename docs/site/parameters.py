"""The parameters that many methods share, described once.

A method whose docstring has no "Parameters" gets them from here. One that is not listed here stops
the build.
"""

import inspect

SHARED = {
    "picks": ("str | list | None", "Channels, as in MNE."),
    "level": ("float", "The confidence level, between 0 and 1."),
    "group": ("str", '"bias", the name of an input, "mutual" or "all".'),
    "groups": ("list of str | None", "The groups to draw."),
    "signature": ("str | tuple | dict", "The slice, as for `Kernels.get_slice`."),
    "of": ("str | tuple | dict", "A slice as for `Kernels.get_slice`, or a group."),
    "times": ("list of float | None", "In seconds. By default the response's peaks."),
    "terms": ("list of str | None", 'Names from ``terms``, such as "f1+f2".'),
    "names": ("list of str", "What to call the two sides in the legend."),
    "positions": ("dict | path | DataFrame", "Where each input lies, as for `plot_trace_array`."),
    "view": ('"field" | "retinal"', "As the participant sees the display, or as on the retina."),
    "inst": ("Kernels | Evoked | Raw | Epochs", "It is not modified."),
    "axes": ("Axes | array of Axes | None", "Where to draw. By default a new figure is made."),
    "show": ("bool", "Whether to show the figure."),
}
ONE_SENSOR = ("str | None", "The name of one sensor.")
AS_IN_MNE = "The arguments are those of `mne."
LATER_SECTIONS = ("Returns", "Notes", "References", "Examples")


def add_parameters(app, what, name, method, options, lines):
    if what != "method" or "Parameters" in lines or AS_IN_MNE in " ".join(lines):
        return
    section = []
    for parameter in list(inspect.signature(method).parameters)[1:]:
        if parameter not in SHARED:
            raise ValueError(f"Describe {parameter!r} under Parameters, in {name}.")
        kind, meaning = SHARED[parameter]
        if parameter == "picks" and method.__name__.startswith("plot"):
            kind, meaning = ONE_SENSOR
        section += [f"{parameter} : {kind}", f"    {meaning}"]
    if section:
        place = next((n for n, line in enumerate(lines) if line in LATER_SECTIONS), len(lines))
        lines[place:place] = ["", "Parameters", "----------", *section, ""]
