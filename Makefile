# Each target sets up what it needs in its own environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
# In the default mode, the compiled files that a plain install leaves behind would hide the checkout.
INSTALL = "$(BIN)/pip" install --config-settings editable_mode=compat --editable
PYTEST = "$(BIN)/pytest" --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow lint docs benchmark validation figures

demo: $(VENV)/has-plugin
	mkdir -p demo
	cd demo && "$(BIN)/ctapipe-dualmirror-quickstart" --workdir . --overwrite --quiet
	@echo "Simulating and fitting an SST's waveforms, with 100 showers for each ring. This takes a few minutes."
	cd demo && "$(BIN)/ctapipe-dualmirror-fit" -i whole_run.muonsim.yaml -o rings.h5 --keep-rings --overwrite
	cd demo && "$(BIN)/ctapipe-dualmirror-throughput" rings.h5 -o throughput.ecsv --report report.pdf --overwrite
	cd demo && "$(BIN)/ctapipe-dualmirror-display" -i rings.h5 --whole -o ring.png --overwrite
	@echo "Look at demo/report.pdf and demo/ring.png."

test: $(VENV)/has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

lint: $(VENV)/has-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

docs: $(VENV)/has-docs
	"$(BIN)/sphinx-build" --fail-on-warning --fresh-env docs docs/_build

benchmark: $(VENV)/has-plugin
	"$(BIN)/python" benchmarks/speed.py

validation: $(VENV)/has-plugin
	for script in validation masts ageing response; do "$(BIN)/python" benchmarks/$$script.py || exit; done

figures: demo
	"$(BIN)/python" docs/make_figures.py
	cd demo && "$(BIN)/ctapipe-dualmirror-paper-figures" --output ../docs/figures/paper --overwrite

$(VENV)/has-plugin: pyproject.toml
	test -x "$(BIN)/pip" || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/has-%: $(VENV)/has-plugin
	$(INSTALL) ".[$*]"
	touch $@
