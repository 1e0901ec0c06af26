import ast
import doctest
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import drctoolbox

ROOT = Path(drctoolbox.__file__).parent
LAYERS = ["_interface", "_linalg", "_models", "_delays", "_blocks", "_analysis", "_ambiguity", "_lmi", "_mu"]
LAYERS += ["_worst_case", "_synthesis", "_plots", "_files", "examples"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


def own_imports(path):
    """Also those inside functions, and those for type checkers."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                candidates = base / f"{alias.name}.py", base.with_suffix(".py"), base / "__init__.py"
                yield next(file for file in candidates if file.exists())


IMPORTS = {path: set(own_imports(path)) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}


def test_imports_run_one_way():
    for path, imported in IMPORTS.items():
        rank = LAYERS.index(path.relative_to(ROOT).parts[0])
        assert not {other.relative_to(ROOT).parts[0] for other in imported} & set(LAYERS[rank + 1 :]), path


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) >= len(IMPORTS)


def test_the_root_is_the_namespace():
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


def test_a_class_name_means_one_thing():
    names = [name for path in IMPORTS for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.M)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_one_module_talks_to_picos_and_one_folder_to_matplotlib():
    def users(package):
        return {path.relative_to(ROOT) for path in ROOT.rglob("*.py") if package in imports_of(path)}

    assert users("picos") == {Path("_lmi/solver.py")}
    assert {path.parts[0] for path in users("matplotlib")} == {
        "_plots",
        "examples",
        "_interface",
    }  # the last for its annotations only


def test_import_and_a_riccati_design_load_no_heavy_package():
    script = (
        "import sys; from drctoolbox import *; h2syn(ss(2, '[1 0 1]', '[1;0;1]', '[0 0 0;0 0 1;0 1 0]', 1), 1, 1);"
        "print([m for m in ('picos', 'cvxopt', 'matplotlib', 'control', 'scipy.signal') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


def test_examples_are_reachable_from_the_package():
    script = "import drctoolbox; print(drctoolbox.examples.wind_turbine.plant().shape)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "(11, 13)"


def test_only_the_listed_names_are_public():
    public = {name for name in vars(drctoolbox) if not name.startswith("_")} - {"examples"}
    assert public == set(drctoolbox.__all__)


@pytest.mark.parametrize("name", [name for name in drctoolbox.__all__ if inspect.isfunction(getattr(drctoolbox, name))])
def test_help_lists_every_parameter_and_the_signature_says_what_it_takes(name):
    function = getattr(drctoolbox, name)
    signature = inspect.signature(function)
    for parameter in signature.parameters.values():
        assert f":param {parameter.name}:" in function.__doc__ and "Any" not in parameter.annotation
    assert "Any" not in signature.return_annotation
    assert ":returns:" in function.__doc__ or signature.return_annotation == "None"


def test_a_parameter_that_refers_to_another_function_has_its_description():
    assert ":param cov: As in `drh2syn`." in inspect.getsource(drctoolbox.drwcgain)
    assert ":param cov: The nominal covariance" in drctoolbox.drwcgain.__doc__
    for name in drctoolbox.__all__:
        assert not re.search(r":param \w+: As in `\w+`\.$", getattr(drctoolbox, name).__doc__, re.MULTILINE), name


def example_nodes(item):
    """The syntax of those examples in the item's help that doctest does not skip."""
    for example in doctest.DocTestParser().get_examples(item.__doc__):
        if not example.options.get(doctest.SKIP):
            yield from ast.walk(ast.parse(example.source))


@pytest.mark.parametrize("name", drctoolbox.__all__)
def test_help_has_an_example(name):
    """The examples in the help are never marked as slow, so the quick tests use every public name."""
    item = getattr(drctoolbox, name)
    nodes = list(example_nodes(item))
    named = [node.id for node in nodes if isinstance(node, ast.Name)]
    called = [ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)]
    # Users build no class by its name, so an example names it in isinstance or after except.
    assert name in (named if inspect.isclass(item) else called)


def test_the_manual_shows_every_printed_result():
    """Its examples are doctests, so this pins each printed form."""
    sources = [path.read_text(encoding="utf-8") for path in IMPORTS]
    pattern = r'(?:@readable|\bReport|\._details)\(\s*"([^"]+)"'
    titles = {title for source in sources for title in re.findall(pattern, source)}
    shown = (Path(__file__).parents[1] / "docs" / "results.rst").read_text(encoding="utf-8").splitlines()
    assert len(titles) > 50 and titles <= set(shown)
