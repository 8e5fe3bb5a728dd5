name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ${{ matrix.os || 'ubuntu-latest' }}
    continue-on-error: ${{ matrix.untried || false }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", env: "py311" }
          - { python: "3.12", env: "py312" }
          - { python: "3.13", env: "py313" }
          - { python: "3.14", env: "py314" }
          - { python: "3.11", env: "oldest" }
          - { python: "3.11", env: "avx2,drizzle,docs,lint" }
          # These have not yet been run.
          - { python: "3.13", env: "py313", os: macos-latest, untried: true }
          - { python: "3.13", env: "py313", os: windows-latest, untried: true }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox -e ${{ matrix.env }}
