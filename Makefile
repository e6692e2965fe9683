# Each target makes the virtual environment that it needs, in .venv.
PYTHON ?= python3
SPEECH ?= ../shared/speech
SENTENCES := $(SPEECH)/../sentences
CORPORA ?= ../corpora
BIN := .venv/bin

.PHONY: demo test lint docs bench handset-weights
.PHONY: models model-dictation model-digits model-hmm model-phrases model-thesis model-voice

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

handset-weights: .venv/.has-dev
	$(BIN)/python handset/tools/generate.py

# These are the recognisers. The codecs that they read never change.
models: model-voice model-dictation model-phrases model-digits model-hmm model-thesis
models: model-amr-bitstream model-gsm-bitstream

build/speech/train.csv: experiments/corpora.toml | .venv/.has-train
	$(BIN)/python experiments/speech_corpus.py $(SPEECH)/.. $(CORPORA) build/speech

model-voice model-dictation: model-%: build/speech/train.csv
	$(BIN)/thinwire train build/speech/train.csv --graph $* -o build/$*.model \
		--dev build/speech/dev-read.csv --dev build/speech/dev-crowd.csv \
		--set voice_decoder.noise=build/speech/noise $(TRAINING)
	cp build/$*.model graphs/models/

model-phrases: .venv/.has-train
	$(BIN)/python experiments/model_labels.py $(SENTENCES)/untranscribed.csv build/model-labelled.csv
	$(BIN)/python experiments/phrases_corpus.py $(SPEECH)/.. build/model-labelled.csv build/phrases
	$(BIN)/thinwire train build/phrases/train.csv --graph phrases -o build/phrases.model \
		--dev build/phrases/development.csv \
		--set voice_network.noise=$(SENTENCES)/noise,$(SPEECH)/noise/train $(TRAINING)
	cp build/phrases.model graphs/models/

# The shipped network is that of version 0.1.0, trained further. See docs/digits.md.
model-digits: .venv/.has-train
	$(BIN)/python experiments/digits_corpus.py $(SPEECH)/.. build/digits
	git show 89963b1:graphs/models/digits.model > build/digits/released.model
	$(BIN)/python experiments/digits_fine_tuning.py build/digits build/digits/released.model \
		graphs/models/digits.model

model-hmm: .venv/.has-train
	$(BIN)/thinwire train $(SPEECH)/english-train.csv --graph hmm --model digits \
		-o graphs/models/hmm.model

model-thesis: .venv/.has-train
	$(BIN)/thinwire train $(SPEECH)/english-train.csv --graph thesis -o graphs/models/thesis.model

model-%-bitstream: .venv/.has-train
	$(BIN)/python experiments/bitstream_model.py $(SPEECH) $*-bitstream \
		graphs/models/$*-bitstream.model

.venv/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
