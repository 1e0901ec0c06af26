import drctoolbox

project, release = "drctoolbox", drctoolbox.__version__
extensions = ["sphinx.ext.autodoc", "matplotlib.sphinxext.plot_directive"]
default_role = "py:obj"
autodoc_typehints = "none"
html_show_copyright = False
# A line of an example may have 120 characters.
html_theme_options = {"page_width": "1300px", "body_max_width": "none", "code_font_size": "0.8em"}

plot_formats = [("png", 90)]
plot_include_source = True
plot_html_show_formats = plot_html_show_source_link = False
