"""Build the manual into build/site. A broken link or anchor fails the build.

Usage: python -m tools.manual
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from tools.reference import commands_page, library_page

ROOT = Path(__file__).parents[1]
_SECTIONS = {
    "Guides": ("tutorial", "aligning", "recipes", "chain", "baseline", "library"),
    "Reference": ("programs", "commands", "reference", "formats", "search", "limits"),
    "Methods": ("methods", "papers", "sgmm", "enhancement", "results", "speed"),
    "Contributing": ("contributing", "architecture"),
}


def main() -> int:
    """The pages keep their places in the repository, so that their links hold in both."""
    source = ROOT / "build/manual"
    shutil.rmtree(source, ignore_errors=True)
    shutil.copytree(ROOT / "docs", source / "docs")
    recipes = [
        path.relative_to(ROOT) for path in (*sorted(ROOT.glob("egs/*/s5/README.md")), ROOT / "egs/common/README.md")
    ]
    for page in Path("README.md"), *recipes:
        (source / page).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / page, source / page)
    (source / "docs/reference.md").write_text(library_page(), "utf-8")
    (source / "docs/commands.md").write_text(commands_page(), "utf-8")
    sections = {title: [f"docs/{name}.md" for name in names] for title, names in _SECTIONS.items()}
    config = {
        "site_name": "kaldinat",
        "docs_dir": "manual",
        "use_directory_urls": False,  # so that it can be read from a folder
        "theme": {"name": "readthedocs", "highlightjs": False, "navigation_depth": 3},
        "nav": ["README.md", *({title: pages} for title, pages in (sections | {"Recipes": recipes}).items())],
        "validation": dict.fromkeys(("omitted_files", "absolute_links", "unrecognized_links", "anchors"), "warn"),
    }
    (ROOT / "build/mkdocs.yml").write_text(json.dumps(config, default=str))  # JSON is YAML
    return subprocess.call([sys.executable, "-m", "mkdocs", "build", "--strict", "-f", ROOT / "build/mkdocs.yml"])


if __name__ == "__main__":
    sys.exit(main())
