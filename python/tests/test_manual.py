"""The examples in the README, the manual and the docstrings."""

import doctest
import importlib
import importlib.util
import inspect
import re
from pathlib import Path

import pytest
from processes import run


def read(file):
    return (Path(__file__).parents[2] / file).read_text(encoding="utf-8")


def examples_on(page, language="python"):
    examples = re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)
    assert examples
    return examples


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/paths.md",
        "docs/products.md",
        "docs/equations.md",
        "docs/probability.md",
    ],
)
def test_the_examples_on_a_page_run(page):
    exec("\n".join(examples_on(page)), {})


def test_the_tutorial_shows_a_whole_program_and_what_it_prints():
    page, program = "docs/tutorial-python.md", read("examples/tutorial.py")
    _comment, code = program.split("\n\n", 1)
    assert "\n".join(examples_on(page)) == code
    assert run(program, preamble="") == "".join(examples_on(page, "text")).strip()


def imports_of(recipe):
    return sorted(set(re.findall(r"^(?:import|from) (\w+)", recipe, re.MULTILINE)) - {"einsumc"})


@pytest.mark.parametrize(
    "recipe", examples_on("docs/recipes.md"), ids=lambda recipe: "-".join(imports_of(recipe))
)
def test_a_recipe_reaches_einsumc(recipe):
    for library in imports_of(recipe):
        if not importlib.util.find_spec(library):
            pytest.skip(f"{library} is not installed")
    count = "\nstats = einsumc.cache_stats(); print(stats['hits'] + stats['misses'])"
    assert int(run(recipe + count, preamble="").split()[-1]) > 0


@pytest.mark.parametrize(
    "name",
    ["_equations", "_gradients", "_install", "_operators", "_paths", "_plan", "_products", "_spec"],
)
def test_the_examples_in_the_docstrings_hold(name):
    module = importlib.import_module(f"einsumc.{name}")
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    source = inspect.getsource(module).replace('"""', "\n")
    failed, attempted = runner.run(parser.get_doctest(source, dict(vars(module)), name, None, 0))
    assert attempted and not failed
