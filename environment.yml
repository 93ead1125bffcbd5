# conda env create -f environment.yml, in the checkout. A test keeps this in step with pyproject.toml.
name: bmclib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cloudpickle>=3.0
  - ipykernel>=6.17.1
  - jupyter_client>=7.4
  - llvmlite>=0.44
  - matplotlib>=3.9
  - nbformat>=5.10
  - numba>=0.61,!=0.63.0b1
  - numpy>=2.0
  - papermill>=2.6
  - pillow>=10.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - myst-nb>=1.4
  - sphinx>=9.0
  - sphinx-book-theme>=1.4
  - dask>=2024.8
  - distributed>=2024.8
  - beautifulsoup4>=4.12
  - check-jsonschema>=0.30
  - hypothesis>=6.100
  - pint>=0.24
  - sympy>=1.13
  - mypy>=1.11
  - nbval>=0.11
  - pytest>=8.2
  - pytest-xdist>=3.6
  - ruff>=0.6
  - pip
  - pip:
      - sphinx-mathjax-offline>=0.0.2
      - --editable .
