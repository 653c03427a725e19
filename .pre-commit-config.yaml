# Ruff and mypy come from the environment that scripts/test makes, so the hooks judge as CI does,
# and mypy sees torch's types.
minimum_pre_commit_version: "3.2"
# Under tests/, whatever is not source is a fixture, whose exact bytes are the point.
exclude: '^tests/(?!.*\.(py|h|cpp|md)$)'
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: sh -c '"${VENV:-.venv}/bin/ruff" check --fix --force-exclude "$@"' --
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: sh -c '"${VENV:-.venv}/bin/ruff" format --force-exclude "$@"' --
        language: system
        types_or: [python, pyi, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: sh -c '"${VENV:-.venv}/bin/mypy"'
        language: system
        files: ^(torch_adrkte/|pyproject\.toml$)
        pass_filenames: false
      - &file-check
        id: trailing-whitespace
        name: trailing whitespace
        entry: trailing-whitespace-fixer
        language: python
        additional_dependencies: [pre-commit-hooks==6.0.0]
        types: [text]
      - <<: *file-check
        id: end-of-file
        name: newline at end of file
        entry: end-of-file-fixer
      - <<: *file-check
        id: merge-conflict
        name: merge conflict markers
        entry: check-merge-conflict --assume-in-merge
      - <<: *file-check
        id: yaml
        name: YAML syntax
        entry: check-yaml
        files: \.(ya?ml|cff)$
        types: [file]
      - <<: *file-check
        id: toml
        name: TOML syntax
        entry: check-toml
        types: [toml]
      - <<: *file-check
        id: large-files
        name: large files
        entry: check-added-large-files
        types: [file]
