# The hooks use the active environment's tools, so that they agree with scripts/check.py.
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check --fix, language: system, types: [python] }
      - { id: ruff-format, name: ruff format, entry: ruff format, language: system, types: [python] }
      - { id: mypy, name: mypy, entry: mypy, language: system, files: ^src/, pass_filenames: false }
      - { id: imports, name: import rules, entry: lint-imports, language: system, files: ^src/, pass_filenames: false }
      - id: manifest
        name: napari manifest
        entry: npe2 validate src/napari_fuzzy_denoise/napari.yaml
        language: system
        files: napari\.yaml$
        pass_filenames: false
