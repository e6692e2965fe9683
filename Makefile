# Each target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
SPEECH ?= ../shared/speech
BIN := .venv/bin

.PHONY: demo test lint docs bench models

demo: .venv/.has-mic
	$(BIN)/thinwire demo

test: .venv/.has-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-dev
	$(BIN)/python -m thinwire.graphs.describe > docs/stages.md
	$(BIN)/thinwire stages --schema > docs/graph.schema.json

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks $(SPEECH)

# digits comes first: hmm keeps its codebook.
models: .venv/.has-train
	$(BIN)/thinwire train $(SPEECH)/english-train.csv -o graphs/models/digits.model \
		--set recorded_noise.path=$(SPEECH)/noise/train
	for graph in hmm thesis amr-bitstream gsm-bitstream; do \
		$(BIN)/thinwire train $(SPEECH)/english-train.csv --graph $$graph \
			-o graphs/models/$$graph.model || exit; \
	done

.venv/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
