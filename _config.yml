title: openmix
author: the openmix developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, .venv, results, notebooks, tests, book/cases]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: cache
  timeout: 1800

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

html:
  home_page_in_navbar: true

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - openmix.book.extension
  config:
    include_patterns: ["book/**"]
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_google_docstring: false
    napoleon_use_ivar: true
    napoleon_use_param: false
    napoleon_use_rtype: false
    default_role: code
    html_static_path: [book/static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    copybutton_prompt_text: ">>> |\\.\\.\\. "
    copybutton_prompt_is_regexp: true
    html_theme_options:
      navbar_persistent: []  # the sidebar has the search box
    bibtex_reference_style: author_year
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_code_prompt_show: Show the figure's layout
    nb_code_prompt_hide: Hide the figure's layout
