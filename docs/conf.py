"""The site. Its source is the whole checkout, so that links also work between the plain files."""

import re

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref

import maximin_jax

project, release = "maximin_jax", maximin_jax.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
external_toc_path = "docs/contents.yml"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 3
smartquotes_action = "D"  # Quotes stay straight, for users copy values from the text.

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_output_stderr = "remove"  # Progress bars.

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give shapes and kinds in words.
autodoc_inherit_docstrings = False
autodoc_default_options = {
    "members": True,
    # What scikit-learn adds, and what only the package's own layers call.
    "exclude-members": "set_fit_request, set_predict_request, set_score_request, read, with_noise",
}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
copybutton_prompt_text = ">>> "


def link_names(app, page):
    """Link each `mx.Name` to the reference. One that is not there is a warning."""
    for code in list(page.findall(nodes.literal)):
        name = re.fullmatch(r"mx(\.[\w.]+)(\(.*\))?", code.astext())
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if name and not is_linked and name[1] not in MODULES:
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", refwarn=True)
            link["reftarget"] = project + name[1]
            code.replace_self(link)


def hide_fields(app, what, name, member, skip, options):
    """A named tuple's fields are described by its class."""
    return skip or (member.__doc__ or "").startswith("Alias for field number")


MODULES = {".annealing", ".baselines", ".gp", ".kriging", ".openmdao", ".plots"}


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-skip-member", hide_fields)
