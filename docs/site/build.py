"""Build the manual as a web site. Any warning is an error.

The pages are gathered into one folder first, so that each text keeps its one source: the Markdown
files, the docstrings and the scripts in pipelines/. The README's table gives the order of pages.
"""

import argparse
import inspect
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

from links import with_links
from sphinx.cmd.build import build_main

import vepkernels as vk

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def without(prefix: str, page: Path) -> str:
    """The page, with a prefix taken out of its links: on the site, docs/ is the top folder."""
    return re.sub(rf'(\]\(|src=")((?:\.\./)?){re.escape(prefix)}', r"\1\2", read(page))


def toctree(names: list[str], option: str = ":maxdepth: 1") -> str:
    return "\n".join(["\n```{toctree}", option, "", *names, "```\n"])


def contents(readme: str) -> str:
    table = readme.split("## The manual")[1].split("\n## ")[0]
    rows = re.findall(r"^\| ([^|]+) \| (.*\]\(.*) \|$", table, re.MULTILINE)
    return "# Manual\n" + "".join(
        toctree(re.findall(r"\]\(([^)#]+)\.md\)", links), f":maxdepth: 1\n:caption: {purpose}")
        for purpose, links in rows
    )


def api() -> str:
    text = "API\n===\n\n.. currentmodule:: vepkernels\n"
    kinds = {"Functions": ("function", inspect.isfunction), "Classes": ("class", inspect.isclass)}
    for title, (template, belongs) in kinds.items():
        text += f"\n{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :toctree: api\n"
        text += f"   :template: {template}.rst\n   :nosignatures:\n\n"
        text += "".join(f"   {name}\n" for name in vk.__all__ if belongs(getattr(vk, name)))
    return text


def companions(script: Path) -> list[Path]:
    """The files that a script needs beside it: its configurations, and the modules it imports."""
    imported = re.findall(r"^(?:from|import) (\w+)", read(script), re.MULTILINE)
    modules = [script.with_name(f"{name}.py") for name in imported]
    return [*sorted(script.parent.glob(f"{script.stem}*.toml")), *filter(Path.exists, modules)]


def gallery_script(script: Path) -> str:
    text = read(script)
    picture = re.search(r"\.\. image:: /(\S+)", text)
    if picture:
        text += f'# sphinx_gallery_thumbnail_path = "{picture[1]}"\n'
    links = [f":download:`{one.name} </pipelines/{one.name}>`" for one in companions(script)]
    if links:
        needs = f"It needs {' and '.join(links)} beside it.\nThe zipped download below is complete."
        text = text.replace('\n"""\n', f'\n\n{needs}\n"""\n', 1)
    return text


def complete_downloads(folder: Path) -> None:
    """The gallery zips each script alone."""
    for download in folder.glob("_downloads/*/*.zip"):
        with zipfile.ZipFile(download, "a") as archive:
            for one in companions(ROOT / "pipelines" / f"{download.stem}.py"):
                if one.name not in archive.namelist():
                    archive.write(one, one.name)


def gather(source: Path) -> None:
    for folder in (ROOT / "docs/images", ROOT / "pipelines", ROOT / "stimuli"):
        shutil.copytree(folder, source / folder.name, ignore=shutil.ignore_patterns("__pycache__"))
    readme = without("docs/", ROOT / "README.md")
    pages = {page.name: without("../", page) for page in ROOT.glob("docs/*.md")}
    pages |= {
        name: without("docs/", ROOT / name) for name in ("stimuli/README.md", "CONTRIBUTING.md")
    }
    pages["index.md"] = readme + toctree(
        ["manual", "gallery/index", "api", "CONTRIBUTING"], ":hidden:"
    )
    pages = {name: with_links(text, name == "reference.md") for name, text in pages.items()}
    pages["manual.md"] = contents(readme)
    pages["api.rst"] = api()
    pages["CITATION.cff"] = read(ROOT / "CITATION.cff")
    for script in (source / "pipelines").glob("*.py"):
        pages[f"pipelines/{script.name}"] = gallery_script(script)
    for name, text in pages.items():
        (source / name).write_text(text, encoding="utf-8")


def main(folder: Path, run_gallery: bool) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        gather(source)
        options = ["-q", "-W", "-c", str(HERE), "-d", str(Path(scratch, "doctrees"))]
        options += ["-D", f"plot_gallery={run_gallery}"]
        failed = build_main([*options, str(source), str(folder)])
    if not failed:
        complete_downloads(folder)
        print(f"Open {folder / 'index.html'}")
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build/site")
    parser.add_argument("--quick", action="store_true", help="do not run the gallery's scripts")
    arguments = parser.parse_args()
    sys.exit(main(arguments.folder, not arguments.quick))
