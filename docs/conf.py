"""The documentation site. Its source is the whole repository, so links are the same in both."""

import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE / "extensions"), str(HERE.parent)]

from torch_adrkte import __version__  # noqa: E402

project = "torch_adrkte"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "api_reference",
    "home_page",
    "linked_files",
]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md"]
# Only so that the search for pages does not walk through them.
exclude_patterns = [".*", "build", "dist", "results"]
navigation = {
    "Tests": [
        "docs/api",
        "docs/designs",
        "docs/method",
        "docs/online",
        "docs/effects",
        "docs/monitor",
    ],
    "Files and reports": [
        "docs/scorecard",
        "docs/cli",
        "docs/formats",
        "docs/long-logs",
        "docs/plots",
    ],
    "Deep learning and speed": [
        "docs/encoders",
        "docs/deep-learning",
        "docs/training",
        "docs/gpu",
        "docs/backends",
        "docs/native",
    ],
    "Simulation": ["docs/simulate", "docs/studies", "docs/baselines"],
    "Evidence": ["docs/calibration", "docs/performance", "docs/paper"],
    "Reference": ["docs/reference", "docs/glossary"],
    "Development": ["docs/architecture", "CONTRIBUTING", "CHANGELOG"],
}

nitpicky = True
myst_heading_anchors = 6

autodoc_default_options = {
    "members": True,
    "exclude-members": "extra_repr",
    # Inherited members are shown, except those of these bases.
    "inherited-members": "BaseException, Kernel, Module, object, tuple",
}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
# Plain lists: Sphinx's own fields misread "statistic, pvalue : float", and link shapes as types.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_show_copyright = False
