import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")


@pytest.mark.slow
def test_a_notebook_shows_models_results_and_plots(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        "from drctoolbox import *\nG = tf(1, [1, 1], InputName='a<b')\nG",
        "result = drh2syn(augw(G, makeweight(10, 1, 0.5), 0.1), radius=0.5)\nresult",
        "sigma(result.CL);",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    model, result, plot = (cell.outputs[-1].data for cell in notebook.cells)
    assert "a&lt;b" in model["text/html"]
    assert "No controller achieves a gam below" in result["text/html"]
    assert "image/png" in plot
