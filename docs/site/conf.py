"""Sphinx's settings. build.py gathers the sources and runs it."""

import inspect
import re
import sys
from pathlib import Path

import vepkernels as vk

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))  # the gallery imports output_folder by name
REFERENCE = (HERE.parent / "reference.md").read_text(encoding="utf-8")

project, release = "vepkernels", vk.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["pipelines"]
templates_path = [str(HERE / "templates")]
default_role = "py:obj"

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
numpydoc_xref_param_type = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "CONTRIBUTING": []}

sphinx_gallery_conf = {
    "examples_dirs": "pipelines",
    "gallery_dirs": "gallery",
    # These simulate their data. The others need real data, and are shown without being run.
    "filename_pattern": r"(graded_study|multifocal|own_report|sources)\.py",
    "ignore_pattern": r"_data\.py",
    "reset_argv": "conf.output_folder",
    "within_subsection_order": "FileNameSortKey",
    "doc_module": ("vepkernels",),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}


def output_folder(gallery, script):
    return [f"vepkernels-{Path(script['src_file']).stem}"]


def hide_constructors(app, what, name, public, options, signature, returns):
    """Results are made by functions. Only a class that documents parameters is made by hand."""
    if what == "class" and signature and "Parameters\n" not in (inspect.getdoc(public) or ""):
        return "", None
    return None


def hide_inner(app, what, name, member, skip, options):
    """What the reference does not list is not public."""
    owner = app.env.temp_data.get("autodoc:class", "")
    row = re.search(rf"^\| `{owner}`[^|]*\|[^|]*\|[^|\n]*\|$", REFERENCE, re.MULTILINE)
    listed = row[0] + "`to_data_frame`" if row and "The same" not in row[0] else REFERENCE
    return skip or f"`{name}`" not in listed


def setup(app):
    from parameters import add_parameters

    app.connect("autodoc-process-docstring", add_parameters, priority=100)  # before numpydoc
    app.connect("autodoc-skip-member", hide_inner)
    app.connect("autodoc-process-signature", hide_constructors)
