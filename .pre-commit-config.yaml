# The hooks use the tools of the "lint" extra, so that they agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types: [python]
      - id: codespell
        name: codespell
        entry: codespell
        language: system
        types: [text]
      - id: docstrings
        name: numpydoc
        entry: python tests/docstrings.py
        language: system
        files: ^acscte/
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^acscte/
        pass_filenames: false
