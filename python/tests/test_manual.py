"""The examples in the README, the manual and the docstrings."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/products.md"])
def test_the_examples_on_a_page_run(page):
    text = (Path(__file__).parents[2] / page).read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


@pytest.mark.parametrize(
    "name", ["_gradients", "_operators", "_paths", "_plan", "_products", "_spec"]
)
def test_the_examples_in_the_docstrings_hold(name):
    module = importlib.import_module(f"einsumc.{name}")
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    source = inspect.getsource(module).replace('"""', "\n")
    failed, attempted = runner.run(parser.get_doctest(source, dict(vars(module)), name, None, 0))
    assert attempted and not failed
