"""Sphinx's settings. The manual is built against the installed package, with no network."""

import cyarp

project, release, copyright = "cyarp", cyarp.__version__, "the cyarp developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_mock_imports = ["mpi4py"]  # importing it would need an MPI library
numpydoc_show_class_members = False
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

html_theme = "pydata_sphinx_theme"
html_title = f"cyarp {release}"
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_show_sourcelink = False
html_theme_options = {  # a page with both sidebars would be too narrow for its code
    "secondary_sidebar_items": {"**": [], "performance": ["page-toc"], "api": ["page-toc"]},
}
html_sidebars = {page: [] for page in ("tutorial", "performance", "changelog")}

# Not every file system can tell these from the functions of the same names.
autosummary_filename_map = {"cyarp.CUR": "cyarp.CUR-class", "cyarp.Nystrom": "cyarp.Nystrom-class"}
