# Each target is the task of that name in tasks.py. `make PYTHON=python3.13` chooses the Python for a new .venv.
PYTHON ?= python3

.PHONY: book draft test lowest lint lab bench pins clean
.NOTPARALLEL:

book draft test lowest lint lab bench pins clean:
	$(PYTHON) tasks.py $@
