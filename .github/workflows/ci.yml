# Tests every change, and publishes the site from main. See docs/publishing.md.
name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

# One run per branch at a time, so that an older site never replaces a newer one.
concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11" # that of constraints.txt
      - run: .ci/run # leaves the site in build/book
      - uses: actions/upload-pages-artifact@v5
        with:
          path: build/book

  # Readers' machines. The notebooks run at a small size, since last digits may differ here.
  elsewhere:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.x", scripts: bin } # the newest
          - { os: macos-latest, python: "3.14", scripts: bin }
          - { os: macos-15-intel, python: "3.13", scripts: bin }
          - { os: windows-latest, python: "3.14", scripts: Scripts }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - run: python install.py test cluster book
      - run: .venv/${{ matrix.scripts }}/python -m pytest --numprocesses 2 --dist worksteal

  publish:
    if: github.ref == 'refs/heads/main'
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      pages: write # to deploy
      id-token: write # to prove to Pages where the deployment comes from
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
