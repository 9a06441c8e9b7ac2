PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TYPES := $(shell find netfec -name '*.pxd')
COMPILED := $(TYPES) $(wildcard cython_ext/*/* $(TYPES:.pxd=.py))
RELEASE := bd6fd13
RELEASED := build/released-$(RELEASE)
# Long simulations, and links between namespaces.
LONG_TESTS := tests/test_papers.py tests/aio/test_namespaces.py $(addprefix tests/protocol/, \
	congestion/test_rate_control.py congestion/test_slow_links.py session/test_any_ending.py \
	transfer/test_feedback_budget.py transfer/test_latency.py transfer/test_deadlines.py \
	test_field_faults.py test_random_links.py test_long_life.py)

.PHONY: build demo test test-long interop lint fuzz wheels testbed bench clean

# Where Python may not cache bytecode by itself, each command would compile the package anew.
build: $(VENV)/.built
	$(BIN)/python -m compileall -q netfec benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.built

# Installing has built it too, which make cannot know by itself.
$(VENV)/.built: setup.py $(COMPILED) | $(VENV)/.installed
	[ -z "$$(find $^ -newer $@ 2>&1)" ] || $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

demo: build
	$(BIN)/netfec demo

test: build
	$(BIN)/pytest --quiet --numprocesses auto $(addprefix --ignore=,$(LONG_TESTS))

test-long: build
	$(BIN)/pytest --quiet --numprocesses auto $(LONG_TESTS)

$(RELEASED)/.installed:
	mkdir -p $(RELEASED)/source
	git archive --output $(RELEASED)/source.tar $(RELEASE)
	tar -xf $(RELEASED)/source.tar -C $(RELEASED)/source
	$(PYTHON) -m venv $(RELEASED)/venv
	$(RELEASED)/venv/bin/pip install --quiet $(RELEASED)/source
	touch $@

interop: build $(RELEASED)/.installed
	NETFEC_RELEASED_PYTHON=$(abspath $(RELEASED))/venv/bin/python \
		$(BIN)/pytest --quiet --numprocesses auto tests/released/live

# cython-lint runs pycodestyle by name.
lint: build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/cython-lint cython_ext/*/*.pyx $(TYPES)
	$(BIN)/mypy

fuzz: build
	PYTHON=$(BIN)/python fuzz/run

# WHEEL_PYTHONS may name the interpreters.
wheels: build
	PYTHON=$(BIN)/python wheels/build $(WHEEL_PYTHONS)

testbed:
	testbed/run

bench: build
	$(BIN)/python -m benchmarks.links

clean:
	rm -rf build dist *.egg-info $(VENV)
	find netfec -name '*.so' -delete
