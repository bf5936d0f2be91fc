# It uses the tools of the active environment, so their versions are those in pyproject.toml.
repos:
  - repo: local
    hooks:
      - id: style
        name: ruff, mypy, import-linter and clang-format
        entry: .ci/style
        language: script
        pass_filenames: false
        types_or: [python, pyi, c++, c, toml]
